// The grammar page: choose a part of the graph, edit its text, and see what that would publish.

import { get, pause, post, Refusal } from "./api.js";
import { editor, offsetOf } from "./code.js";
import { badge, button, callout, card, empty, fill, h, load, locked, size } from "./dom.js";
import { graph } from "./graph.js";
import { tables } from "./tables.js";
import { outline } from "./tree.js";

/** @typedef {Edge | GrammarElement | null} Part The whole file, if null. */

/** The text before a part, its own with its indentation, and that after it. @param {Grammar} grammar @param {Part} part */
function split({ text, edges }, part) {
  const letters = Array.from(text);
  const span = part?.span ?? edges.find((edge) => part && "name" in part && edge.to === part.name)?.span;
  const { start, end } = span ?? { start: 0, end: letters.length };
  const before = letters.slice(0, start).join("");
  const indent = /(?<=\n)[ \t]*$/.exec(before)?.[0] ?? "";
  const own = indent + letters.slice(start, end).join("");
  return [before.slice(0, before.length - indent.length), own.replaceAll("\r\n", "\n"), letters.slice(end).join("")];
}

/** @param {Session} session */
export function grammarPage({ path, rights }) {
  /** @type {Grammar} */
  let grammar;
  /** @type {Part} */
  let part = null;
  let [before, saved, after] = ["", "", ""];
  let mark = (/** @type {Part} */ _chosen) => {};
  const [canvas, title, about] = [h("div", "canvas"), h("span", {}, "Rule"), h("p", "about")];
  const [outcome, state] = [h("div", { class: "body", "aria-label": "Preview" }), h("span")];
  const code = editor("Rule", { onchange: () => preview(500), onsubmit: () => save() });
  const saveButton = button("Save", () => save(), "primary");
  const revertButton = button("Revert", () => (code.set(saved), preview(0)));
  const ending = () => (grammar.text.includes("\r\n") ? "\r\n" : "\n");
  const edited = () => before + code.input.value.replaceAll("\n", ending()) + after;
  const isDirty = () => code.input.value !== saved;

  /** @param {string} text @param {unknown} error @returns {never} */
  function showFault(text, error) {
    const place = error instanceof Refusal && error.problem.place;
    if (place && text === edited()) {
      const offset = offsetOf(text.replaceAll("\r\n", "\n"), place) - before.replaceAll("\r\n", "\n").length;
      if (offset >= 0 && offset <= code.input.value.length) code.paint(offset);
    }
    throw error;
  }

  /** @param {number} delay */
  function preview(delay) {
    fill(state, isDirty() && badge("Not saved", "warn"));
    revertButton.disabled = !isDirty();
    saveButton.disabled = true;
    if (!rights.may.edit) return void fill(outcome, locked("Editing", !rights.allows.edits && "--allow-edits"));
    load(outcome, "Trying it on the data", async (signal) => {
      await pause(delay);
      const text = edited();
      const sample = !part ? {} : "from" in part ? { element: part.from, child: part.to } : { element: part.name };
      const result = await post(`${path}/preview`, { text, ...sample }, { signal }).catch((it) => showFault(text, it));
      saveButton.disabled = !isDirty() && grammar.served;
      return [
        h("p", "verdict", badge("Valid", "good"), `The document would have about ${size(result.document_bytes)}.`),
        result.warnings.map((/** @type {Problem} */ warning) => callout(warning, "warn")),
        result.samples.length ? result.samples.map(outline) : empty("No such element", "The data gives none now."),
      ];
    });
  }

  function save() {
    if (saveButton.disabled) return;
    const text = edited();
    saveButton.disabled = code.input.readOnly = true;
    load(outcome, "Saving, and computing the view", async () => {
      const stored = await post(`${path}/grammar`, { text, revision: grammar.revision }, { method: "PUT" })
        .catch((error) => showFault(text, error))
        .finally(() => (code.input.readOnly = false));
      show(stored);
      fill(state, badge("Saved", "good"));
      return null;
    });
  }

  /** @param {Part} chosen */
  function open(chosen) {
    part = chosen;
    [before, saved, after] = split(grammar, part);
    const element = part && ("from" in part ? part.from : part.name);
    const model = grammar.elements.find(({ name }) => name === element)?.model;
    fill(title, part && "from" in part ? `${part.from} → ${part.to}` : (element ?? "The whole grammar"));
    fill(about, model ? `<!ELEMENT ${element} ${model}>` : grammar.file);
    mark(part);
    code.set(saved);
    preview(0);
  }

  /** @param {Part} chosen */
  function choose(chosen) {
    if (!grammar || (isDirty() && !confirm("Discard the changes that are not saved?"))) return;
    open(chosen);
    code.input.focus({ preventScroll: true });
  }

  /** @param {Grammar} loaded */
  function show(loaded) {
    const names = (/** @type {Part} */ it) => it && ("from" in it ? `${it.from} ${it.to}` : it.name);
    const same = [...loaded.edges, ...loaded.elements].find((it) => names(it) === names(part));
    const first = grammar ? null : (loaded.edges.find((edge) => edge.kind === "many") ?? null);
    const drawn = graph((grammar = loaded), choose);
    const notice = { message: "The file differs from what is served", notes: ["Save to serve it."], place: null };
    mark = drawn.mark;
    open(same ?? first);
    fill(canvas, !loaded.served && callout(notice, "warn"), drawn.element);
  }

  saveButton.disabled = revertButton.disabled = true;
  code.input.readOnly = !rights.may.edit;
  addEventListener("beforeunload", (event) => isDirty() && canvas.isConnected && event.preventDefault());
  load(canvas, "Loading the grammar", async () => (show(await get(`${path}/grammar`)), [...canvas.childNodes]));
  const legend = h(
    "footer",
    "legend",
    h("span", {}, "∗ one for each row"),
    h("span", {}, "? optional"),
    h("span", "recurs", "recursion"),
  );
  const drawing = card(
    "Grammar",
    button("Edit the whole file", () => choose(null), "quiet"),
    canvas,
    legend,
  );
  return h(
    "div",
    "page grammar",
    h("div", "column", drawing, tables(path)),
    h(
      "div",
      "column",
      card([title, state], [revertButton, saveButton], about, code.element),
      card("Preview", null, outcome),
    ),
  );
}
