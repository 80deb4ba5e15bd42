// Changes for the eye: side by side, and as entries of a live feed.

import { xml } from "./code.js";
import { badge, counted, h } from "./dom.js";

const MOST_ENTRIES = 100;
const MOST_CHANGES = 8;
const LONGEST = 500;

/** `text`, with the part marked in which it differs from `other`. @param {string} text @param {string | null} other */
function marked(text, other) {
  if (other === null || other === text) return xml(text);
  const shorter = Math.min(text.length, other.length);
  let [start, tail] = [0, 0];
  while (start < shorter && text[start] === other[start]) start++;
  while (start + tail < shorter && text.at(-1 - tail) === other.at(-1 - tail)) tail++;
  // Whole words read better, and no character is split.
  const inWord = /[\p{L}\p{N}\p{Surrogate}]/u;
  while (start > 0 && inWord.test(text[start - 1]) && inWord.test(text[start] ?? "") && inWord.test(other[start] ?? ""))
    start--;
  while (tail > 0 && inWord.test(text[text.length - tail]) && text.length - tail > start) tail--;
  return xml(text, { start, end: text.length - tail, look: "differs" });
}

/** @param {number} occurrences */
const places = (occurrences) => occurrences > 1 && badge(`in ${counted(occurrences, "place")}`);

/** @param {Hunk} hunk */
export function sideBySide({ path, occurrences, lines }) {
  /** @param {"del" | "ins"} tag @param {string | null} text @param {string | null} other @param {number} depth */
  const cell = (tag, text, other, depth) =>
    h(
      text === null || text === other ? "div" : tag,
      { class: text === null ? "absent" : "", "--depth": depth },
      text !== null && marked(text, other),
    );
  const steps = path.slice(-5).map(([name, key]) => [" / ", name, key && h("b", {}, ` ${key}`)]);
  return h(
    "div",
    "hunk",
    h("header", {}, h("span", {}, path.length > 5 && "…", steps), places(occurrences)),
    h(
      "div",
      "sides",
      lines.map(({ depth, before, after }) => [cell("del", before, after, depth), cell("ins", after, before, depth)]),
    ),
  );
}

/** @param {Change} change */
function change({ op, old, new: now, occurrences, parent }) {
  const [before, after] = [old, now].map((it) => (it && it.length > LONGEST ? `${it.slice(0, LONGEST)}…` : it));
  const where = parent ? [parent.element, h("b", {}, ` ${Object.values(parent.key).join(", ")}`)] : op;
  return [
    h("p", {}, h("span", {}, where), places(occurrences)),
    before !== null && h("del", {}, marked(before, after)),
    after !== null && h("ins", {}, marked(after, before)),
  ];
}

/** @param {Change[]} changes */
export const changeList = (changes) => [
  changes.slice(0, MOST_CHANGES).map(change),
  changes.length > MOST_CHANGES && h("p", {}, `and ${(changes.length - MOST_CHANGES).toLocaleString("en")} more`),
];

/** Puts an entry at the top of `feed`. @param {HTMLElement} feed @param {Content} title @param {Content} body */
export function announce(feed, title, body) {
  const entry = h(
    "article",
    "entry",
    h("header", {}, title, h("time", {}, new Date().toLocaleTimeString("en-GB"))),
    body,
  );
  feed.querySelector(".empty")?.remove();
  feed.prepend(entry);
  feed.children[MOST_ENTRIES]?.remove();
  return entry;
}
