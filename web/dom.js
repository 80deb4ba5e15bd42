// Builds the page from nodes. A string is only ever added as text, so data cannot become markup.

import { Refusal } from "./api.js";

/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/** @param {Content} content @returns {(Node | string)[]} */
const flat = (content) => (Array.isArray(content) ? content.flatMap(flat) : content ? [content] : []);

/** @template {Element} E @param {E} element @param {Content[]} content */
export function fill(element, ...content) {
  const fragment = new DocumentFragment();
  for (const child of flat(content)) fragment.append(child);
  element.replaceChildren(fragment);
  return element;
}

/**
 * @template {HTMLElement | SVGElement} E
 * @param {E} element @param {Attributes | string} attributes @param {Content[]} content
 */
function build(element, attributes, content) {
  for (const [name, value] of Object.entries(typeof attributes === "string" ? { class: attributes } : attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, String(value));
    else if (value !== false && value !== undefined && value !== "") element.setAttribute(name, String(value));
  }
  return fill(element, content);
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Attributes | string} attributes A string is the class. @param {Content[]} content
 */
export const h = (tag, attributes = {}, ...content) => build(document.createElement(tag), attributes, content);

/**
 * @template {keyof SVGElementTagNameMap} K
 * @param {K} tag @param {Attributes | string} attributes @param {Content[]} content
 */
export const svg = (tag, attributes = {}, ...content) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);

/** @param {Content} label @param {() => unknown} onclick @param {string} [look] */
export const button = (label, onclick, look = "") => h("button", { type: "button", class: look, onclick }, label);

/** @param {Content} title @param {Content} tools @param {Content[]} body */
export const card = (title, tools, ...body) =>
  h("section", "card", h("header", {}, h("h2", {}, title), h("div", "tools", tools)), body);

/** @param {string} title @param {Content} [advice] */
export const empty = (title, advice) => h("div", "empty", h("strong", {}, title), advice && h("p", {}, advice));

/** @param {string} label */
export const loading = (label) => h("div", { class: "empty", role: "status" }, h("span", "spinner"), label);

/** @param {Content} text @param {string} [look] */
export const badge = (text, look = "") => h("span", `badge ${look}`, text);

/** @param {Problem} problem @param {string} [look] */
export const callout = ({ message, notes, place }, look = "bad") =>
  h(
    "div",
    { class: `callout ${look}`, role: "alert" },
    h("strong", {}, message),
    place && h("p", {}, `${place.file}, line ${place.line}, column ${place.column}`),
    notes.map((note) => h("p", {}, note)),
  );

/** @param {unknown} error */
export const failure = (error) =>
  callout(
    error instanceof Refusal ? error.problem : { message: String(Object(error).message), notes: [], place: null },
  );

/** Why something cannot be done. @param {string} what @param {string | false} flag The one that is missing. */
export function locked(what, flag) {
  const advice = flag ? `Start the server with ${flag} to turn this on.` : "Choose Unlock in the bar above.";
  return callout(
    { message: `${what} ${flag ? "is turned off" : "needs the token"}`, notes: [advice], place: null },
    "",
  );
}

/** @type {WeakMap<Element, AbortController>} */
const underWay = new WeakMap();

/**
 * Shows in `place` that `work` is going on, and then its result or its failure. Later work for the same place wins.
 * @param {Element} place @param {string} label @param {(signal: AbortSignal) => Promise<Content>} work
 */
export async function load(place, label, work) {
  const controller = new AbortController();
  underWay.get(place)?.abort();
  underWay.set(place, controller);
  fill(place, loading(label));
  const content = await work(controller.signal).catch(failure);
  if (!controller.signal.aborted) fill(place, content);
}

/** @param {string} title @param {Content[]} body */
export function dialog(title, ...body) {
  /** @type {HTMLDialogElement} */
  const box = h("dialog", { "aria-label": title, onclose: () => box.remove() });
  document.body.append(
    fill(
      box,
      card(
        title,
        button("Close", () => box.close(), "quiet"),
        body,
      ),
    ),
  );
  box.showModal();
  return box;
}

/** @param {string} name @param {Blob} blob */
export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} value */
export const rounded = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${rounded(bytes / 1000 ** power)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}
