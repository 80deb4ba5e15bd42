// The document page: the browser, and XPath search.

import { get, pause, send } from "./api.js";
import { button, card, counted, dialog, download, empty, failure, h, load } from "./dom.js";
import { line, tree } from "./tree.js";

const HITS = 25;

/** @param {Session} session */
export function documentPage({ name, path, listeners }) {
  const browser = tree(path);
  const advice = [
    "Any XPath 1.0 will do, such as ",
    h("code", {}, "(//*[contains(text(), 'a')])[1]"),
    ". Choose a result to open it in the document.",
  ];
  const results = h("div", { class: "body", "aria-label": "Results" }, empty("Search with XPath", advice));
  const input = h("input", {
    class: "mono",
    "aria-label": "XPath",
    placeholder: "//element[child = 'value']",
    spellcheck: "false",
    required: true,
  });

  /** @param {string} version @param {Hit} hit */
  function result(version, { path: steps, node, value }) {
    const names = steps.map(([step]) => step || "text()");
    const where = `/${(names.length > 6 ? [names[0], "…", ...names.slice(-4)] : names).join("/")}`;
    return button(
      [h("span", "row", node ? line(node) : (value ?? "/")), h("small", {}, where)],
      () => browser.reveal(version, steps),
      "hit",
    );
  }

  /** @param {string} expr @param {number} offset @returns {Promise<void>} */
  const search = (expr, offset) =>
    load(results, "Searching", async (signal) => {
      const found = await get(`${path}/xpath`, { expr, offset, limit: HITS, xml: false }, signal);
      if (found.type !== "nodes") return h("div", "value", h("small", {}, found.type), String(found.value));
      if (!found.nodes.length) return empty(offset ? "No more results" : "Nothing matches");
      const summary =
        found.more || offset
          ? `Results ${offset + 1} to ${offset + found.nodes.length}`
          : counted(found.nodes.length, "result");
      return [
        h("p", "verdict", summary, found.more && button("Next", () => search(expr, offset + HITS), "quiet")),
        found.nodes.map((/** @type {Hit} */ hit) => result(found.version, hit)),
      ];
    });

  // A burst of versions costs one refresh.
  let isDue = false;
  listeners.push(async () => {
    if (isDue) return;
    isDue = true;
    await pause(400);
    isDue = false;
    await browser.refresh();
  });
  browser.refresh();

  /** @param {string} route @param {string} file */
  const save = (route, file) => async () => {
    const blob = send(`${path}/${route}`).then((response) => response.blob());
    await blob.then(
      (it) => download(file, it),
      (error) => dialog("Download", h("div", "body", failure(error))),
    );
  };
  const files = [
    button("Download DTD", save("dtd", `${name}.dtd`), "quiet"),
    button("Download XML", save("document", `${name}.xml`), "quiet"),
  ];
  const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), search(input.value, 0));
  const form = h("form", { class: "bar", role: "search", onsubmit }, input, h("button", "primary", "Search"));
  return h("div", "page", card("Document", files, browser.element), card("Search", null, form, results));
}
