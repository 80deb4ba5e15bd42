// What the API sends, as docs/openapi.json describes it, and what the pages share.

interface Problem {
  message: string;
  notes: string[];
  place: { file: string; line: number; column: number } | null;
}

interface ViewStatus {
  name: string;
  status: "starting" | "failing" | "current" | "stale";
  version: number | null;
  document_bytes: number | null;
  pool_nodes: number;
  error: Problem | null;
}

interface Rights {
  allows: { updates: boolean; edits: boolean };
  may: { update: boolean; edit: boolean; subscribe: boolean };
}

interface XmlElement {
  id: string;
  name: string;
  attributes: [string, string][];
  count: number;
  children: XmlNode[];
}
type XmlNode = XmlElement | { text: string };

interface Hit {
  kind: string;
  path: [string, number][];
  node?: XmlElement;
  value?: string;
}

interface Span {
  start: number;
  end: number;
}
interface GrammarElement {
  name: string;
  model: string | null;
  span: Span | null;
}
interface Edge {
  from: string;
  to: string;
  kind: "one" | "optional" | "many";
  span: Span;
}
interface Grammar {
  file: string;
  text: string;
  revision: string;
  served: boolean;
  root: string;
  elements: GrammarElement[];
  edges: Edge[];
}

interface Table {
  name: string;
  estimated_rows: number | null;
  columns: { name: string; type: string; key: boolean }[];
}

/** A change of a delta, or of a subscription's matches. */
interface Change {
  op: string;
  old: string | null;
  new: string | null;
  occurrences: number;
  parent?: { element: string; key: Record<string, string | null> };
}
interface Hunk {
  path: [string, string][];
  occurrences: number;
  lines: { depth: number; before: string | null; after: string | null }[];
}
interface Comparison {
  sql: string;
  incremental_ms: number;
  recompute_ms: number;
  speedup: number;
  identical: boolean;
}

interface Subscription {
  id: string;
  name: string | null;
  view: string | null;
  xpath: string;
}

interface SchemaNode {
  path: string;
  depth: number;
  repeats: boolean;
  optional: boolean;
  recurs: boolean;
}
interface Pair {
  from: string;
  to: string;
  score: number;
  best: boolean;
}

/** One view, as its pages see it. */
interface Session {
  name: string;
  /** The view's routes start with this. */
  path: string;
  rights: Rights;
  /** Fires when another view is chosen. */
  signal: AbortSignal;
  /** Each is called with the data of a delta, or with null after some were missed. */
  listeners: ((delta: { version: number; changes: Change[] } | null) => void)[];
}

type Content = Node | string | false | null | undefined | Content[];
