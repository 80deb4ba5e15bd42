// A grammar as a graph. Each element stands beside the parent that reaches it first, so the other
// edges are those that share an element or recur.

import { svg } from "./dom.js";

const [HEIGHT, ROW, GAP, MARGIN, LETTER] = [32, 46, 62, 28, 8];
const SIGNS = { many: "∗", optional: "?", one: "1" };

/** @typedef {{x: number, y: number, width: number, depth: number, via?: Edge}} Box */

/** @param {Grammar} grammar */
function layOut({ root, elements, edges }) {
  /** @type {Map<string, Box>} */
  const boxes = new Map();
  /** @param {string} name @param {number} depth @param {Edge} [via] */
  const add = (name, depth, via) => boxes.set(name, { x: 0, y: 0, width: 28 + LETTER * name.length, depth, via });
  let rows = 0;
  /** @param {string} name @returns {number} */
  const place = (name) => {
    const below = [...boxes].filter(([, box]) => box.via?.from === name).map(([child]) => place(child));
    const y = below.length ? (below[0] + below[below.length - 1]) / 2 : 2 * MARGIN + ROW * rows++;
    return Object.assign(boxes.get(name) ?? {}, { y }).y;
  };
  for (const top of [root, ...elements.map(({ name }) => name)]) {
    if (boxes.has(top)) continue;
    // The loop also visits what is added during it, so this goes breadth first.
    for (const [name, { depth }] of add(top, 0)) {
      for (const edge of edges) if (edge.from === name && !boxes.has(edge.to)) add(edge.to, depth + 1, edge);
    }
    place(top);
  }
  let x = MARGIN;
  for (let depth = 0, column; (column = [...boxes.values()].filter((box) => box.depth === depth)).length; depth++) {
    const width = Math.max(...column.map((box) => box.width));
    for (const box of column) Object.assign(box, { x, width });
    x += width + GAP;
  }
  return { boxes, width: x - GAP + 2 * MARGIN, height: 2 * MARGIN + ROW * rows };
}

/** @param {Edge[]} edges @param {string} from @param {string} to */
function reaches(edges, from, to) {
  const reached = new Set([from]);
  for (const name of reached) for (const edge of edges) if (edge.from === name) reached.add(edge.to);
  return reached.has(to);
}

/** The four points of an edge's curve. @param {Box} a @param {Box} b @param {number} twins Earlier edges with these ends. */
function curve(a, b, twins) {
  const [top, bend] = [HEIGHT / 2 + 1, 26 * twins];
  if (a === b) {
    const [x, y] = [a.x + a.width / 2, a.y - top];
    return [
      [x + 12, y],
      [x + 36 + bend, y - 34 - bend],
      [x - 36 - bend, y - 34 - bend],
      [x - 12, y],
    ];
  }
  if (b.x > a.x) {
    const x = a.x + a.width;
    return [
      [x, a.y],
      [x + GAP / 2, a.y + bend],
      [b.x - GAP * 0.6, b.y + bend],
      [b.x - 1, b.y],
    ];
  }
  if (b.x === a.x) {
    const x = a.x + a.width + 1;
    return [
      [x, a.y],
      [x + 44 + bend, a.y],
      [x + 44 + bend, b.y],
      [x, b.y],
    ];
  }
  const side = a.y > b.y ? 1 : -1;
  const [x, y] = [b.x + b.width / 2, a.y + side * (top + 30 + bend)];
  return [
    [a.x + a.width / 2, a.y + side * top],
    [a.x + a.width / 4, y],
    [x, y + side * 14],
    [x, b.y + side * top],
  ];
}

/** @param {Grammar} grammar @param {(chosen: Edge | GrammarElement) => void} choose */
export function graph(grammar, choose) {
  const { boxes, width, height } = layOut(grammar);
  /** @type {Map<Edge | GrammarElement, SVGElement>} */
  const shapes = new Map();
  const boxOf = (/** @type {string} */ name) => /** @type {Box} */ (boxes.get(name));
  /** @param {Edge | GrammarElement} thing @param {string} look @param {string} label @param {Content[]} parts */
  const shape = (thing, look, label, ...parts) => {
    const onkeydown = (/** @type {KeyboardEvent} */ event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose(thing);
    };
    const attributes = { class: look, role: "button", tabindex: 0, "aria-label": label, onkeydown };
    shapes.set(thing, svg("g", { ...attributes, onclick: () => choose(thing) }, svg("title", {}, label), parts));
  };
  grammar.edges.forEach((edge, index) => {
    const [a, b] = [boxOf(edge.from), boxOf(edge.to)];
    const twins = grammar.edges.slice(0, index).filter((it) => it.from === edge.from && it.to === edge.to);
    const points = curve(a, b, twins.length);
    const weights = b.x > a.x ? [0.043, 0.239, 0.444, 0.274] : [0.125, 0.375, 0.375, 0.125];
    const [x, y] = [0, 1].map((axis) => points.reduce((sum, point, n) => sum + point[axis] * weights[n], 0));
    const d = `M${points[0]}C${points.slice(1).join(" ")}`;
    const recurs = b.x <= a.x && reaches(grammar.edges, edge.to, edge.from);
    const label = `Rule from ${edge.from} to ${edge.to}${recurs ? ", recursive" : ""}`;
    const sign = [svg("circle", { cx: x, cy: y, r: 9 }), svg("text", { x, y }, SIGNS[edge.kind])];
    const lines = [svg("path", { class: "reach", d }), svg("path", { d, "marker-end": "url(#arrow)" })];
    shape(edge, `edge ${edge.kind} ${recurs ? "recurs" : ""}`, label, lines, sign);
  });
  for (const element of grammar.elements) {
    const { x, y, width: wide } = boxOf(element.name);
    const look = `node ${grammar.edges.some((edge) => edge.from === element.name) ? "" : "leaf"}`;
    const box = svg("rect", { x, y: y - HEIGHT / 2, width: wide, height: HEIGHT, rx: 8 });
    shape(element, look, `Element ${element.name}`, box, svg("text", { x: x + wide / 2, y }, element.name));
  }
  const arrow = { id: "arrow", markerUnits: "userSpaceOnUse", markerWidth: 8, markerHeight: 8, refX: 7, refY: 4 };
  const element = svg(
    "svg",
    { class: "graph", viewBox: `0 0 ${width} ${height}`, "--width": `${width}px` },
    svg("marker", { ...arrow, orient: "auto" }, svg("path", { d: "M0 0L8 4L0 8z" })),
    [...shapes.values()],
  );
  /** @param {Edge | GrammarElement | null} chosen */
  const mark = (chosen) => shapes.forEach((it, thing) => it.setAttribute("aria-pressed", String(thing === chosen)));
  return { element, mark };
}
