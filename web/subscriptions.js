// The subscriptions page: what people have asked for, and their matches as they come.

import { follow, get, post, send } from "./api.js";
import { announce, changeList } from "./changes.js";
import { badge, button, card, empty, failure, fill, h, load, locked } from "./dom.js";

/** @param {Session} session */
export function subscriptionsPage({ name: view, rights, signal }) {
  const [list, complaint] = [h("div", { class: "body", "aria-label": "Subscriptions" }), h("div")];
  const feed = h(
    "div",
    { class: "body", role: "log", "aria-label": "Matches" },
    empty("No matches yet", "Subscribe, and change the data on the SQL page or from any other client."),
  );
  const name = h("input", { placeholder: "Optional" });
  const xpath = h("input", {
    class: "mono",
    placeholder: "//element[child = 'value']/field",
    spellcheck: "false",
    required: true,
  });
  const source = h(
    "select",
    {},
    h("option", {}, `The view ${view}`),
    h("option", {}, "Documents that publishers post"),
  );
  const submit = h("button", { class: "primary", disabled: !rights.may.subscribe }, "Subscribe");
  /** @type {Subscription[]} */
  let all = [];
  /** @type {Map<string, number>} */
  const counts = new Map();

  /** @param {Subscription} subscription */
  function row({ id, name: label, xpath: expr, view: own }) {
    const remove = () =>
      send(`subscriptions/${id}`, { method: "DELETE" }).then(reload, (error) => fill(complaint, failure(error)));
    const heading = h(
      "header",
      {},
      h("strong", {}, label ?? "Unnamed"),
      badge(own ?? "documents"),
      counts.has(id) && badge(`${counts.get(id)} heard`, "good"),
    );
    if (rights.may.subscribe) heading.append(button("Delete", remove, "quiet"));
    return h("article", "entry", heading, h("code", {}, expr));
  }
  const rows = () => (all.length ? all.slice(-200).reverse().map(row) : empty("No subscriptions"));
  const reload = () => load(list, "Loading", async () => ((all = (await get("subscriptions")).subscriptions), rows()));

  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    await load(complaint, "Subscribing", async () => {
      await post("subscriptions", {
        name: name.value || null,
        xpath: xpath.value,
        view: source.selectedIndex ? null : view,
      });
      name.value = xpath.value = "";
      return void (await reload());
    });
    submit.disabled = false;
  }

  follow("matches", signal, (kind, data) => {
    if (kind === "ready" || kind === "deleted") return void reload();
    const subscription = all.find(({ id }) => id === data.subscription);
    const title = h(
      "strong",
      {},
      subscription?.name ?? subscription?.xpath ?? data.subscription ?? "All subscriptions",
    );
    if (kind === "gap") return void announce(feed, [title, badge("Gap", "warn")], h("p", {}, data.message));
    const changes =
      kind === "match"
        ? data.matches
        : [{ op: "posted", old: null, new: data.document ?? "(not UTF-8)", occurrences: 1 }];
    announce(
      feed,
      [title, badge(data.publisher ?? `${data.view}, version ${data.version}`)],
      changes ? changeList(changes) : h("p", {}, "Too large to show."),
    );
    counts.set(data.subscription, (counts.get(data.subscription) ?? 0) + 1);
    if (!list.contains(document.activeElement)) fill(list, rows());
  });
  reload();
  if (!rights.may.subscribe) fill(complaint, locked("Subscribing", false));
  const form = h(
    "form",
    { class: "body fields", onsubmit },
    h("label", "wide", "XPath", xpath),
    h("label", {}, "Name", name),
    h("label", {}, "Source", source),
    submit,
    complaint,
  );
  return h(
    "div",
    "page narrow-first",
    h("div", "column", card("New subscription", null, form), card("Subscriptions", null, list)),
    card("Live matches", null, feed),
  );
}
