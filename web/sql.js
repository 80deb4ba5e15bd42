// The SQL page: run an update, see what it did, watch everyone's changes, and time the two ways.

import { get, post, Refusal } from "./api.js";
import { announce, changeList, sideBySide } from "./changes.js";
import { editor, offsetOf } from "./code.js";
import { badge, button, card, counted, empty, fill, h, load, locked, rounded } from "./dom.js";
import { rowsPath, shortName } from "./tables.js";

/** Bars on one linear scale, the newest run first. @param {Comparison[]} runs */
function chart(runs) {
  const longest = Math.max(...runs.flatMap((run) => [run.incremental_ms, run.recompute_ms]));
  /** @param {string} name @param {number} ms */
  const bar = (name, ms) => [
    h("span", {}, name),
    h("div", { class: name.toLowerCase(), "--share": ms / longest }),
    h("b", {}, `${rounded(ms)} ms`),
  ];
  return runs.map(({ sql, incremental_ms, recompute_ms, speedup, identical }) => {
    const ratio = speedup >= 1 ? `${rounded(speedup)}× faster` : `${rounded(1 / speedup)}× slower`;
    const caption = h(
      "figcaption",
      {},
      h("strong", {}, ratio),
      identical ? badge("Same result", "good") : badge("The results differ", "bad"),
    );
    return h(
      "figure",
      "chart",
      caption,
      h("div", "bars", bar("Incremental", incremental_ms), bar("Recompute", recompute_ms)),
      h("code", {}, sql),
    );
  });
}

/** An update of one text in the first row of `table`, if it has a key and such a column. @param {string} path @param {Table} table */
function starter(path, table) {
  const column = table.columns.find((it) => !it.key && /^(text|character varying)/.test(it.type));
  if (!column || !table.columns.some((it) => it.key)) return null;
  const quoted = (/** @type {string} */ name) =>
    /^[a-z_][a-z0-9_]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
  return async () => {
    const [row = []] = (await get(rowsPath(path, table), { limit: 1 })).rows;
    const key = table.columns.flatMap((it, n) =>
      it.key ? `${quoted(it.name)} = '${(row[n] ?? "").replaceAll("'", "''")}'` : [],
    );
    return `UPDATE ${shortName(table)} SET ${quoted(column.name)} = ${quoted(column.name)} || ', edited'\n WHERE ${key.join(" AND ")};`;
  };
}

/** @param {Session} session */
export function sqlPage({ path, rights, listeners }) {
  const waiting = empty(
    "Nothing has run yet",
    "Run commits the SQL unless the view would become invalid. Try shows the same, and rolls back.",
  );
  const outcome = h(
    "div",
    { class: "body", "aria-label": "Before and after" },
    rights.may.update ? waiting : locked("Running SQL", !rights.allows.updates && "--allow-updates"),
  );
  const timings = h("div", "body", empty("No timings yet", "Compare times both ways to the new view, and rolls back."));
  const feed = h(
    "div",
    { class: "body", role: "log", "aria-label": "Live changes" },
    empty("Listening", "Every client's commits appear here as they change the XML."),
  );
  const starters = h("footer", { hidden: true });
  /** @type {Comparison[]} */
  const runs = [];

  /** @param {HTMLElement} place @param {string} route @param {object} extra @param {(answer: any) => Content} show */
  async function submit(place, route, extra, show) {
    const sql = code.input.value;
    if (buttons[0].disabled || !sql.trim()) return code.input.focus();
    for (const it of buttons) it.disabled = true;
    await load(place, "Running", () =>
      post(`${path}/${route}`, { sql, ...extra }).then(
        (answer) => show({ ...answer, sql }),
        (error) => {
          const at = error instanceof Refusal && error.problem.place;
          if (at && at.file === "sql") code.paint(offsetOf(sql, at));
          throw error;
        },
      ),
    );
    for (const it of buttons) it.disabled = false;
  }

  /** @param {boolean} dry_run */
  const update = (dry_run) =>
    submit(outcome, "update", { dry_run, hunks: true }, ({ committed, version, changes, hunks, ms, work }) => {
      const effort = `${changes ? counted(changes.length, "change") : "Many changes"} in ${rounded(ms)} ms, ${counted(work.nodes_built, "node")} built`;
      const verdict = h(
        "p",
        "verdict",
        committed ? badge(`Committed${version ? `, version ${version}` : ""}`, "good") : badge("Rolled back", "warn"),
        effort,
      );
      if (!hunks.length) return [verdict, empty("The XML stays the same")];
      return [verdict, h("div", "sides names", h("span", {}, "Before"), h("span", {}, "After")), hunks.map(sideBySide)];
    });
  const compare = () => submit(timings, "compare", {}, (run) => (runs.unshift(run), chart(runs.slice(0, 5))));
  const code = editor("SQL", { onsubmit: () => update(false), placeholder: "UPDATE …;  Ctrl+Enter runs it" });
  const buttons = [
    button("Compare", compare),
    button("Try", () => update(true)),
    button("Run", () => update(false), "primary"),
  ];
  for (const it of buttons) it.disabled = !rights.may.update;

  listeners.push((delta) => {
    if (delta) announce(feed, h("strong", {}, `Version ${delta.version}`), changeList(delta.changes));
    else
      announce(
        feed,
        h("strong", {}, "Some changes are not shown"),
        h("p", {}, "They were too large, or too long ago."),
      );
  });
  /** @param {Table} table */
  const offer = (table) => {
    const write = starter(path, table);
    return write ? [button(shortName(table), async () => (code.set(await write()), code.input.focus()), "chip")] : [];
  };
  /** @param {{tables: Table[]}} found */
  const suggest = (found) => {
    const offers = found.tables.flatMap(offer).slice(0, 6);
    fill(starters, "Start with an edit to", offers).hidden = !offers.length;
  };
  // The page works without suggestions.
  if (rights.may.update) get(`${path}/tables`).then(suggest, () => {});
  return h(
    "div",
    "page",
    h("div", "column", card("SQL", buttons, code.element, starters), card("Before and after", null, outcome)),
    h("div", "column", card("Incremental against recompute", null, timings), card("Live changes", null, feed)),
  );
}
