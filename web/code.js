// Coloured SQL and XML, and an editor for the first.

import { fill, h } from "./dom.js";

const KEYWORDS =
  "select|from|where|join|left|on|using|order|group|by|having|limit|as|and|or|not|is|null|in|union|all|distinct|" +
  "case|when|then|else|end|for|if|key|param|root|dtd|insert|into|values|update|set|delete|with|desc|exists|like";
const SQL = new RegExp(
  String.raw`(?<comment>--.*)|(?<string>'[^']*'?)|(?<variable>\$[\w.]+)|(?<keyword><-|\b(?:${KEYWORDS})\b)`,
  "gi",
);
const XML = /(?<tag><\/?[^\s<>/]+|\/?>)|(?<variable>(?<=<[^<>]*\s)[^\s<>="]+(?==))|(?<string>(?<=<[^<>]*=)"[^"]*")/g;

/** @typedef {{start: number, end: number, look: string}} Mark */

/** @param {string} text @param {RegExp} tokens @param {Mark} [mark] @returns {Content} */
function coloured(text, tokens, mark) {
  /** @type {Content[]} */
  const pieces = [];
  let at = 0;
  /** @param {number} end @param {string} look */
  const take = (end, look) => {
    for (const cut of [mark?.start ?? 0, mark?.end ?? 0, end].filter((cut) => cut <= end)) {
      if (cut <= at) continue;
      const classes = `${look} ${mark && at >= mark.start && at < mark.end ? mark.look : ""}`.trim();
      pieces.push(classes ? h("span", classes, text.slice(at, cut)) : text.slice(at, cut));
      at = cut;
    }
  };
  for (const token of text.matchAll(tokens)) {
    take(token.index, "");
    take(token.index + token[0].length, Object.entries(token.groups ?? {}).find(([, it]) => it)?.[0] ?? "");
  }
  take(text.length, "");
  return pieces;
}

/** @param {string} text @param {Mark} [mark] */
export const xml = (text, mark) => coloured(text, XML, mark);

/** The offset of a place in `text`. Columns count code points. @param {string} text @param {{line: number, column: number}} place */
export function offsetOf(text, { line, column }) {
  const lines = text.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, it) => sum + it.length + 1, 0);
  return (
    start +
    Array.from(lines[line - 1] ?? "")
      .slice(0, column - 1)
      .join("").length
  );
}

/**
 * A text area that lies on its own text in colour.
 * @param {string} label @param {{onchange?: () => void, onsubmit: () => void, placeholder?: string}} options
 */
export function editor(label, { onchange, onsubmit, placeholder }) {
  const shown = h("pre", { "aria-hidden": "true" });
  /** @param {number} [fault] The offset of an error. */
  const paint = (fault) => {
    const length = fault === undefined ? 0 : (/^[\w$.]+/.exec(input.value.slice(fault))?.[0].length ?? 1);
    const mark = fault === undefined ? undefined : { start: fault, end: fault + length, look: "fault" };
    fill(shown, coloured(`${input.value} `, SQL, mark));
  };
  const input = h("textarea", {
    "aria-label": label,
    placeholder,
    spellcheck: "false",
    autocapitalize: "off",
    oninput: () => (paint(), onchange?.()),
    onkeydown: (/** @type {KeyboardEvent} */ event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      onsubmit();
    },
  });
  /** @param {string} text */
  const set = (text) => {
    input.value = text;
    paint();
  };
  return { element: h("div", "editor", shown, input), input, paint, set };
}
