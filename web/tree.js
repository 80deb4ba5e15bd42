// The XML browser. It holds only what is expanded, and follows the view from version to version.

import { get, Refusal } from "./api.js";
import { counted, failure, fill, h, loading } from "./dom.js";

const PAGE = 100;

/** @typedef {{node: XmlNode, isOpen: boolean, offset: number, children: Item[], isNew?: boolean}} Item */
/** @typedef {{item?: Item, parent?: Row, element: HTMLElement, act: () => Promise<unknown>}} Row */

/** @param {XmlNode} node @returns {string | null} The text, if there is nothing else. */
function textOf(node) {
  if ("text" in node) return node.text;
  return node.count === 0
    ? ""
    : node.count === 1 && node.children[0] && "text" in node.children[0]
      ? node.children[0].text
      : null;
}

/** The first few fields, by which a person knows an element. @param {XmlNode} node */
const hint = (node) =>
  textOf(node) ?? ("id" in node ? node.children.map(textOf).filter(Boolean).slice(0, 2).join(" · ") : "");

/** @param {XmlNode} node @param {boolean} [isOpen] @returns {Content} */
export function line(node, isOpen = false) {
  if ("text" in node) return node.text;
  const attributes = node.attributes.map(([name, value]) => [
    " ",
    h("span", "variable", name),
    "=",
    h("span", "string", `"${value}"`),
  ]);
  const start = [h("span", "tag", `<${node.name}`), attributes, h("span", "tag", node.count ? ">" : "/>")];
  const text = textOf(node);
  if (text !== null) return [start, text, text && h("span", "tag", `</${node.name}>`)];
  return [start, !isOpen && h("span", "hint", hint(node)), h("span", "count", node.count.toLocaleString("en"))];
}

/** An element with the children that came with it. @param {XmlElement} top */
export function outline(top) {
  /** @param {XmlNode} node @param {number} depth @returns {Content} */
  const rows = (node, depth) => {
    const below = "id" in node && textOf(node) === null ? node.children : [];
    const rest = "id" in node && below.length ? node.count - below.length : 0;
    return [
      h("div", { class: "row", "--depth": depth }, line(node, below.length > 0)),
      below.map((child) => rows(child, depth + 1)),
      rest > 0 && h("div", { class: "row dim", "--depth": depth + 1 }, `${rest.toLocaleString("en")} more`),
    ];
  };
  return h("div", "outline", rows(top, 0));
}

/** @param {XmlNode} node @returns {Item} */
const closed = (node) => ({ node, isOpen: false, offset: 0, children: [] });

/** @param {string} path */
export function tree(path) {
  const element = h(
    "div",
    { class: "body tree", role: "tree", "aria-label": "Document", onkeydown },
    loading("Opening the document"),
  );
  /** @type {Item | undefined} */
  let root;
  /** @type {Item | undefined} */
  let chosen;
  /** @type {Row[]} */
  let rows = [];
  let version = "";
  /** @type {Promise<unknown>} */
  let queue = Promise.resolve();

  /** @param {Item} item @param {number} offset @param {number} limit @returns {Promise<Item[]>} */
  async function page({ node }, offset, limit) {
    if (!("id" in node)) return [];
    const found = await get(`${path}/nodes/${node.id}`, { version, offset, limit: Math.min(limit, 1000), depth: 2 });
    return found.node.children.map(closed);
  }

  /** @param {Item} item @param {number} [position] A child that must be loaded. */
  async function open(item, position = item.offset) {
    if (position < item.offset || position >= item.offset + item.children.length) {
      const offset = position - (position % PAGE);
      Object.assign(item, { offset, children: await page(item, offset, PAGE) });
    }
    item.isOpen = true;
  }

  /** Expands in `item` what was expanded in `old`. @param {Item} old @param {Item} item @returns {Promise<unknown>} */
  async function carry(old, item) {
    if (old === chosen) chosen = item;
    item.isNew = hint(old.node) !== hint(item.node) && !old.isOpen;
    if (!old.isOpen || textOf(item.node) !== null) return;
    const children = await page(item, old.offset, Math.max(PAGE, old.children.length));
    Object.assign(item, { isOpen: true, offset: old.offset, children });
    const idOf = (/** @type {Item} */ { node }) => ("id" in node ? node.id : node.text);
    const [known, kept] = [new Map(old.children.map((it) => [idOf(it), it])), new Set(children.map(idOf))];
    const changed = old.children.filter((it) => !kept.has(idOf(it)));
    const follow = (/** @type {Item} */ child) => {
      const earlier = known.get(idOf(child)) ?? changed.shift();
      return earlier ? carry(earlier, child) : (child.isNew = true);
    };
    return Promise.all(children.map(follow));
  }

  /** @param {string} [wanted] */
  async function moveTo(wanted) {
    const found = await get(`${path}/root`, wanted ? { version: wanted } : {});
    if (found.version === version) return;
    const item = closed(found.node);
    version = found.version;
    await (root ? carry(root, item) : open(item));
    root = item;
  }

  /** Steps run one at a time, so that ids and their version stay together. @param {() => Promise<unknown>} step */
  function run(step) {
    const renew = (/** @type {unknown} */ error) =>
      error instanceof Refusal && error.status === 410 ? moveTo() : Promise.reject(error);
    const complain = (/** @type {unknown} */ error) => {
      version = "";
      if (root) draw();
      fill(
        element,
        failure(error),
        rows.map((row) => row.element),
      );
    };
    return (queue = queue.then(step).catch(renew).then(draw, complain));
  }

  /** @param {Row | undefined} row */
  function focus(row) {
    if (!row) return;
    chosen = row.item ?? chosen;
    for (const it of rows) it.element.setAttribute("aria-selected", String(it === row));
    row.element.focus();
  }

  function draw() {
    const hadFocus = element.contains(document.activeElement);
    rows = [];
    /** @param {Omit<Row, "element">} parts @param {number} depth @param {Content} content */
    const add = (parts, depth, content) => {
      const { item } = parts;
      const expanded = item && textOf(item.node) === null ? String(item.isOpen) : undefined;
      const isChosen = item !== undefined && item === (chosen ?? root);
      const state = {
        "aria-level": depth + 1,
        "aria-expanded": expanded,
        "aria-selected": String(isChosen),
        tabindex: isChosen ? 0 : -1,
      };
      const look = `row ${item ? "" : "more"} ${item?.isNew ? "fresh" : ""}`;
      const onclick = () => (focus(row), getSelection()?.isCollapsed !== false && run(row.act));
      /** @type {Row} */
      const row = {
        ...parts,
        element: h("div", { class: look, role: "treeitem", "--depth": depth, ...state, onclick }, content),
      };
      rows.push(row);
      return row;
    };
    /** @param {Item} item @param {number} depth @param {Row} [parent] */
    const visit = (item, depth, parent) => {
      const act = async () => (item.isOpen ? (item.isOpen = false) : textOf(item.node) === null && open(item));
      const row = add({ item, parent, act }, depth, line(item.node, item.isOpen));
      item.isNew = false;
      if (!item.isOpen || !("id" in item.node)) return;
      const end = item.offset + item.children.length;
      const [start, left] = [Math.max(0, item.offset - PAGE), item.node.count - end];
      const earlier = async () =>
        Object.assign(item, {
          children: [...(await page(item, start, item.offset - start)), ...item.children],
          offset: start,
        });
      const later = async () => item.children.push(...(await page(item, item.offset + item.children.length, PAGE)));
      if (item.offset > 0)
        add({ parent: row, act: earlier }, depth + 1, `Show earlier (${counted(item.offset, "node")})`);
      for (const child of item.children) visit(child, depth + 1, row);
      if (left > 0) add({ parent: row, act: later }, depth + 1, `Show more (${counted(left, "node")})`);
    };
    if (root) visit(root, 0);
    fill(
      element,
      rows.map((row) => row.element),
    );
    const current = rows.find((row) => row.item === chosen) ?? rows[0];
    current?.element.setAttribute("tabindex", "0");
    if (hadFocus) current?.element.focus({ preventScroll: true });
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const at = rows.findIndex((row) => row.element === event.target);
    const row = rows[at];
    /** @type {Record<string, () => unknown>} */
    const keys = {
      ArrowDown: () => focus(rows[at + 1]),
      ArrowUp: () => focus(rows[at - 1]),
      ArrowRight: () => (row.item?.isOpen ? focus(rows[at + 1]) : run(row.act)),
      ArrowLeft: () => (row.item?.isOpen ? run(row.act) : focus(row.parent)),
      Home: () => focus(rows[0]),
      End: () => focus(rows.at(-1)),
      Enter: () => run(row.act),
    };
    if (!row || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  }

  /** Expands down to the node at `steps` of version `wanted`. @param {string} wanted @param {[string, number][]} steps */
  async function reveal(wanted, steps) {
    await run(async () => {
      await moveTo(wanted);
      chosen = root;
      for (const [, position] of steps.slice(1)) {
        if (!chosen || textOf(chosen.node) !== null) break;
        await open(chosen, position);
        chosen = chosen.children[position - chosen.offset];
      }
      if (chosen && textOf(chosen.node) === null) await open(chosen);
    });
    rows.find((row) => row.item === chosen)?.element.scrollIntoView({ block: "center" });
  }

  return { element, reveal, refresh: () => run(moveTo.bind(null, undefined)) };
}
