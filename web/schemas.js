// The schemas page: two trees, the correspondences that the matcher proposes, and the user's verdicts.

import { post, send } from "./api.js";
import { badge, button, card, counted, download, empty, failure, fill, h, load, svg } from "./dom.js";

const ROW = 28;
const MOST_SHOWN = 2000;

/** @typedef {{from: SchemaNode[], to: SchemaNode[], pairs: Pair[]}} Proposal */
/** @typedef {"confirmed" | "rejected"} Verdict */

/** @param {Pair} pair */
const keyOf = ({ from, to }) => `${from}\t${to}`;

/** A path that wraps between its steps. @param {string} path */
const breakable = (path) => path.split(/(?=\/)/).map((step, n) => [n > 0 && h("wbr"), step]);

/** @param {SchemaNode[]} nodes */
function schemaTree(nodes) {
  const row = (/** @type {SchemaNode} */ { path, depth, repeats, optional, recurs }) => {
    const [name, sign] = [
      path.slice(path.lastIndexOf("/") + 1),
      repeats ? (optional ? "∗" : "+") : optional ? "?" : "",
    ];
    return h(
      "div",
      { "--depth": depth, title: path },
      h("span", name.startsWith("@") ? "variable" : "tag", name),
      h("span", "dim", sign, recurs && " ↺"),
    );
  };
  return h("div", "schema", nodes.map(row));
}

/** @param {Session} session */
export function schemasPage({ name: view }) {
  /** @type {Record<string, {text?: string, view?: string}>} */
  const given = { from: { view } };
  /** @type {Map<string, {pair: Pair, verdict: Verdict}>} */
  const verdicts = new Map();
  /** @type {Pair[]} */
  let mapping = [];
  const labels = { from: h("span", "mono", `The DTD of ${view}`), to: h("span", "mono dim", "No schema yet") };
  const advice = ["Choose a DTD, XSD or XDR file on the right, or ", button("try an example", example, "link"), "."];
  const canvas = h("div", "body", empty("Match two schemas", advice));
  const list = h("div", { class: "body", "aria-label": "Correspondences" }, empty("No correspondences yet"));
  const lines = () => mapping.map((pair) => `${keyOf(pair)}\t${pair.score}\n`);
  const saveButton = button("Download the mapping", () => download("mapping.pairs", new Blob(lines())), "quiet");
  saveButton.disabled = true;

  /** @param {Verdict} wanted */
  const judged = (wanted) => [...verdicts.values()].filter((it) => it.verdict === wanted).map((it) => it.pair);
  /** @returns {Promise<Proposal>} */
  function propose() {
    const [confirmed, rejected] = [judged("confirmed"), judged("rejected")].map((all) =>
      all.map((it) => [it.from, it.to]),
    );
    return post("match", { ...given, confirmed, rejected });
  }

  /** @param {Pair} pair @param {Verdict | undefined} verdict */
  async function judge(pair, verdict) {
    if (verdict) verdicts.set(keyOf(pair), { pair, verdict });
    else verdicts.delete(keyOf(pair));
    try {
      fill(canvas, show(await propose(), keyOf(pair)));
    } catch (error) {
      verdicts.delete(keyOf(pair));
      list.prepend(failure(error));
    }
  }

  /** Fills the list, and gives the drawing. @param {Proposal} proposal @param {string} [focused] */
  function show({ from, to, pairs }, focused) {
    const [left, right] = [from, to].map((nodes) => new Map(nodes.map((node, n) => [node.path, (n + 0.5) * ROW])));
    const shown = [...pairs.slice(0, MOST_SHOWN), ...judged("rejected")].sort(
      (a, b) => (left.get(a.from) ?? 0) - (left.get(b.from) ?? 0),
    );
    const height = ROW * Math.max(from.length, to.length);
    const links = svg("svg", { class: "links", height, viewBox: `0 0 100 ${height}`, preserveAspectRatio: "none" });
    /** @type {HTMLElement | undefined} */
    let toFocus;
    const row = (/** @type {Pair} */ pair) => {
      const [verdict, a, b] = [verdicts.get(keyOf(pair))?.verdict, left.get(pair.from), right.get(pair.to)];
      const link = svg("path", { class: verdict ?? (pair.best ? "best" : ""), d: `M0 ${a}C50 ${a} 50 ${b} 100 ${b}` });
      const light = (/** @type {boolean} */ isOn) => () => link.classList.toggle("lit", isOn);
      const buttons = verdict
        ? [button("Undo", () => judge(pair, undefined), "quiet")]
        : [button("Confirm", () => judge(pair, "confirmed")), button("Reject", () => judge(pair, "rejected"), "quiet")];
      const score = verdict
        ? badge(verdict, verdict === "confirmed" ? "good" : "bad")
        : h("b", { class: "score", "--share": pair.score }, pair.score.toFixed(2));
      if (keyOf(pair) === focused) toFocus = buttons[0];
      links.append(link);
      const events = {
        onmouseenter: light(true),
        onmouseleave: light(false),
        onfocusin: light(true),
        onfocusout: light(false),
      };
      return h(
        "div",
        { class: `pair ${verdict ?? ""}`, ...events },
        h("div", "mono", h("div", {}, breakable(pair.from)), h("div", "dim", "→ ", breakable(pair.to))),
        score,
        h("div", "tools", buttons),
      );
    };
    mapping = pairs.filter((pair) => pair.best);
    saveButton.disabled = !mapping.length;
    const summary = h("p", "verdict", `${counted(pairs.length, "pair")}; the best mapping has ${mapping.length}`);
    fill(list, shown.length ? [summary, shown.map(row)] : empty("Nothing corresponds"));
    toFocus?.focus();
    return h("div", "schemas", schemaTree(from), links, schemaTree(to));
  }

  /** @param {"from" | "to"} side @param {string} name @param {string} text */
  function take(side, name, text) {
    given[side] = { text };
    fill(labels[side], name).classList.remove("dim");
    verdicts.clear();
  }
  const match = () => given.to && load(canvas, "Matching", async () => show(await propose()));

  function example() {
    const fetchText = async (/** @type {string} */ file) => (await send(`studio/examples/${file}`)).text();
    load(canvas, "Matching", async () => {
      take("from", "supplier.xsd", await fetchText("supplier.xsd"));
      take("to", "buyer.dtd", await fetchText("buyer.dtd"));
      return show(await propose());
    });
  }

  /** @param {"from" | "to"} side */
  function picker(side) {
    const onchange = async () => {
      for (const file of input.files ?? []) take(side, file.name, await file.text());
      match();
    };
    const input = h("input", { type: "file", hidden: true, "aria-label": `The ${side} schema`, onchange });
    return h(
      "div",
      "picker",
      labels[side],
      input,
      button("Choose a file", () => input.click()),
    );
  }

  return h(
    "div",
    "page",
    card("Schemas", null, h("div", "bar", picker("from"), picker("to")), canvas),
    card("Correspondences", saveButton, list),
  );
}
