// The frame of the studio: the bar, the choice of view and page, the token, and the keys.

import { follow, get, keepToken, pause, Refusal } from "./api.js";
import { documentPage } from "./document.js";
import { badge, button, callout, counted, dialog, empty, failure, fill, h, loading, size } from "./dom.js";
import { grammarPage } from "./grammar.js";
import { schemasPage } from "./schemas.js";
import { sqlPage } from "./sql.js";
import { subscriptionsPage } from "./subscriptions.js";

/** @type {[string, (session: Session) => HTMLElement][]} */
const PAGES = [
  ["Grammar", grammarPage],
  ["Document", documentPage],
  ["SQL", sqlPage],
  ["Subscriptions", subscriptionsPage],
  ["Schemas", schemasPage],
];
const KEYS = [
  ["1 to 5", "Go to a page"],
  ["/", "Search the document"],
  ["Ctrl+Enter", "Run the SQL, or save the rule"],
  ["Arrow keys", "Move in the document, expand and collapse"],
  ["Tab, Enter", "Move in the graph, and choose"],
  ["Escape", "Leave a field, or close this"],
];

const tabs = PAGES.map(([name]) => h("a", { href: `#${name.toLowerCase()}` }, name));
const [main, banner, status] = [h("main", {}, loading("Connecting")), h("div", "banner"), h("div", "status")];
const chooser = h("select", { "aria-label": "View", hidden: true, onchange: () => open() });
const unlockButton = button("Unlock", unlock);
let ending = new AbortController();
/** @type {Rights | undefined} */
let rights;
/** @type {HTMLElement[]} */
let pages = [];

/** Takes a token out of the address, so that it is not left in the history. */
function takeToken() {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  if (!token) return false;
  keepToken(token);
  history.replaceState(null, "", "#grammar");
  return true;
}

function route() {
  if (takeToken()) return location.reload();
  const chosen = Math.max(
    0,
    tabs.findIndex((tab) => tab.hash === location.hash),
  );
  tabs.forEach((tab, n) => tab.setAttribute("aria-current", n === chosen ? "page" : "false"));
  pages.forEach((page, n) => (page.hidden = n !== chosen));
}

function unlock() {
  const input = h("input", { type: "password", "aria-label": "Token", required: true, autofocus: true });
  const verdict = h("p", "dim", "The server was given it in PLEACH_TOKEN or --token-file. It is kept for this tab.");
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    keepToken(input.value);
    const granted = await get("server").catch(() => null);
    if (granted?.may.subscribe) location.reload();
    else fill(verdict, badge("That is not the token", "bad"));
  };
  dialog(
    "Unlock",
    h("form", { class: "bar", onsubmit }, input, h("button", "primary", "Unlock")),
    h("div", "body", verdict),
  );
}

/** Builds all pages of the chosen view at once, so that each keeps its state and hears of changes. */
function open() {
  if (!rights) return;
  ending.abort();
  ending = new AbortController();
  const name = chooser.value;
  /** @type {Session} */
  const session = { name, path: `views/${encodeURIComponent(name)}`, rights, signal: ending.signal, listeners: [] };
  sessionStorage.setItem("view", name);
  document.title = `${name} · Pleach studio`;
  fill(main, (pages = PAGES.map(([, page]) => page(session))));
  follow(`${session.path}/events`, session.signal, (kind, delta) => {
    if (kind !== "ready") for (const listener of session.listeners) listener(kind === "delta" ? delta : null);
  });
  route();
}

let [lastStatus, lastError] = ["", ""];

async function refresh() {
  /** @type {ViewStatus[]} */
  const views = (await get("views")).views;
  if (!rights) {
    rights = /** @type {Rights} */ (await get("server"));
    unlockButton.hidden = rights.may.subscribe;
    fill(
      chooser,
      views.map(({ name }) => h("option", { selected: name === sessionStorage.getItem("view") }, name)),
    ).hidden = false;
  }
  const view = views.find(({ name }) => name === chooser.value) ?? views[0];
  const looks = {
    current: ["Live", "good"],
    starting: ["Computing", ""],
    stale: ["Stale", "warn"],
    failing: ["Failing", "bad"],
  };
  const [label, look] = looks[view.status];
  const facts =
    view.version === null
      ? ""
      : `version ${view.version} · ${size(view.document_bytes ?? 0)} from ${counted(view.pool_nodes, "node")}`;
  fill(status, h("span", "dim", facts), badge(label, `dot ${look}`));
  if (lastError !== (lastError = view.error?.message ?? "")) fill(banner, view.error && callout(view.error, look));
  // Pages that opened before there was a version have nothing to show yet.
  const [was, has] = [lastStatus, view.version !== null];
  lastStatus = `${view.name} ${has}`;
  if (view.status === "starting") fill(main, loading("Computing the view"));
  else if (!pages.length || (has && was === `${view.name} false`)) open();
}

async function keepRefreshing() {
  for (;;) {
    try {
      await refresh();
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) {
        unlockButton.hidden = false;
        return void fill(main, empty("This server needs a token", button("Enter it", unlock, "link")));
      }
      fill(status, badge("Offline", "dot bad"));
      if (lastError !== (lastError = "offline")) fill(banner, failure(error));
    }
    await pause(pages.length ? 1000 : 300);
  }
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (dataset.theme = isDark ? "light" : "dark"));
}

const showKeys = () =>
  dialog(
    "Keys",
    h(
      "dl",
      "body keys",
      KEYS.map(([keys, what]) => [h("dt", {}, h("kbd", {}, keys)), h("dd", {}, what)]),
    ),
  );

/** @param {KeyboardEvent} event */
function onkeydown(event) {
  const field = event.target instanceof HTMLElement && event.target.matches("input, textarea, select") && event.target;
  if (field && event.key === "Escape") field.blur();
  if (field || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog")) return;
  const tab = tabs[event.key === "/" ? 1 : Number(event.key) - 1];
  if (event.key === "?") showKeys();
  if (!tab) return;
  event.preventDefault();
  location.hash = tab.hash;
  route();
  if (event.key === "/") pages[1]?.querySelector("input")?.focus();
}

takeToken();
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
unlockButton.hidden = true;
const brand = h("h1", {}, h("img", { src: "studio/icon.svg", alt: "" }), "Pleach");
const tools = [
  unlockButton,
  h("button", { class: "quiet", "aria-label": "Light or dark", onclick: switchTheme }, h("span", "half")),
  h("button", { class: "quiet", "aria-label": "Keys", onclick: showKeys }, "?"),
];
fill(
  document.body,
  h("header", "top", brand, chooser, h("nav", {}, tabs), status, h("div", "tools", tools)),
  banner,
  main,
);
addEventListener("hashchange", route);
addEventListener("keydown", onkeydown);
route();
keepRefreshing();
