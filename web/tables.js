// The tables that a view reads, and their rows.

import { get } from "./api.js";
import { button, card, counted, dialog, empty, h, load } from "./dom.js";

const PAGE = 50;

/** @param {Table} table */
export const shortName = (table) => table.name.replace(/^public\./, "");

/** @param {string} path @param {Table} table */
export const rowsPath = (path, table) => `${path}/tables/${encodeURIComponent(table.name)}`;

/** @param {string} path @param {Table} table */
function browse(path, table) {
  const place = h("div", "rows");
  /** @param {number} offset @returns {Promise<void>} */
  const show = (offset) =>
    load(place, "Reading rows", async () => {
      /** @type {{rows: (string | null)[][], more: boolean}} */
      const { rows, more } = await get(rowsPath(path, table), { offset, limit: PAGE });
      if (!rows.length) return empty("No rows");
      const head = h(
        "tr",
        {},
        table.columns.map((it) => h("th", {}, it.name, h("small", {}, it.type))),
      );
      const body = rows.map((row) =>
        h(
          "tr",
          {},
          row.map((it) => h("td", {}, it ?? h("i", "dim", "NULL"))),
        ),
      );
      const turns = [
        offset > 0 && button("Previous", () => show(offset - PAGE)),
        more && button("Next", () => show(offset + PAGE)),
      ];
      const footer = h("footer", {}, `Rows ${offset + 1} to ${offset + rows.length}`, h("div", "tools", turns));
      return [h("div", "body flush", h("table", {}, h("thead", {}, head), h("tbody", {}, body))), footer];
    });
  dialog(shortName(table), place);
  show(0);
}

/** @param {string} path */
export function tables(path) {
  const place = h("div", "body tables");
  /** @param {Table} table */
  const tile = (table) => {
    const columns = table.columns.map((it) => h("span", { class: it.key ? "key" : "", title: it.type }, it.name));
    const rows = table.estimated_rows !== null && h("small", {}, `≈ ${counted(table.estimated_rows, "row")}`);
    return button([h("strong", {}, shortName(table)), rows, columns], () => browse(path, table), "tile");
  };
  load(place, "Loading the tables", async () => {
    const found = (await get(`${path}/tables`)).tables;
    return found.length ? found.map(tile) : empty("No tables", "The rules read none.");
  });
  return card("Source tables", null, place);
}
