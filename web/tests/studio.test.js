// Drives the studio in Chromium. tests/suite/serve/studio.rs starts the server, and runs this.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { after, afterEach, before, test } from "node:test";

import { chromium } from "playwright-core";

const { STUDIO_URL, STUDIO_TOKEN, STUDIO_GRAMMAR, CHROMIUM } = process.env;
const SCRIPT = "<script>window.ran = 1</script><img src=x onerror=window.ran=1>";
let browser, page;
const faults = [];

before(async () => {
  const executablePath = CHROMIUM || execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();
  browser = await chromium.launch({ executablePath });
  page = await browser.newPage({ viewport: { width: 1400, height: 850 } });
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(STUDIO_URL) || faults.push(request.url()));
});
after(() => browser.close());
afterEach(() => assert.deepEqual(faults, []));

const press = (name) => page.getByRole("button", { name, exact: true }).click();
const go = (name) => page.getByRole("link", { name, exact: true }).click();
const field = (name) => page.getByRole("textbox", { name, exact: true });
const see = (selector, hasText) => page.locator(`${selector}:visible`, { hasText }).first().waitFor();

test("without the token it only shows, until it is unlocked", async () => {
  await page.goto(STUDIO_URL);
  await see(".callout", "Editing needs the token");
  await press("Unlock");
  await page.getByLabel("Token").fill("wrong");
  await page.keyboard.press("Enter");
  await see("dialog", "That is not the token");
  await page.goto(`${STUDIO_URL}/#token=${STUDIO_TOKEN}`);
  await see(".verdict", "Valid");
  assert.ok(!page.url().includes(STUDIO_TOKEN));
  await page.locator(".tile").click();
  await see("td", "bicycle");
  await page.keyboard.press("Escape");
});

test("a rule is edited on its edge, with its error in place and a preview", async () => {
  await page.getByRole("button", { name: "Rule from part to part, recursive" }).waitFor();
  await page.getByRole("button", { name: "Rule from part to name" }).locator("circle").click();
  assert.equal((await field("Rule").inputValue()).trim(), "name = $part.name;");
  await field("Rule").fill("  name = $part.nome;");
  await see(".fault", "$part.nome");
  assert.ok(await page.getByRole("button", { name: "Save" }).isDisabled());
  await field("Rule").fill("  name = $part.name || '!';");
  await see(".outline", "bicycle!");
  assert.ok(!readFileSync(STUDIO_GRAMMAR, "utf8").includes("'!'"));
  await press("Save");
  await see(".badge.good", "Saved");
  assert.ok(readFileSync(STUDIO_GRAMMAR, "utf8").includes("\n  name = $part.name || '!';\n  part <-"));
});

test("an update shows its diff, reaches a subscription, and stays text", async () => {
  await go("Subscriptions");
  await field("XPath").fill("//part[@id = 3]/name/text()");
  await press("Subscribe");
  await see(".entry code", "@id = 3");
  await go("SQL");
  await field("SQL").fill("DELETE FROM part");
  await press("Run");
  await see(".callout", "rolled back");
  await field("SQL").fill(`UPDATE part SET name = '${SCRIPT}' WHERE id = 3`);
  await press("Compare");
  await see(".chart", "Same result");
  await field("SQL").press("Control+Enter");
  await see(".hunk del", "<name>spoke!</name>");
  await see(".hunk ins", "&lt;script&gt;window.ran");
  await see("[role=log] ins", "window.ran");
  await go("Subscriptions");
  await see("[role=log] ins", SCRIPT);
});

test("the document loads what is expanded, by keyboard and by search, and stays current", async () => {
  await page.keyboard.press("2");
  await see("[role=treeitem]", "bicycle!");
  assert.equal(await page.getByRole("treeitem").count(), 2);
  await page.getByRole("treeitem").first().focus();
  for (const key of ["ArrowDown", "ArrowRight"]) await page.keyboard.press(key);
  await see("[role=treeitem]", "bell!");
  await page.keyboard.press("/");
  await page.keyboard.type("//part[@id = 3]/name\n");
  await page.locator(".hit").click();
  await see("[aria-selected=true]", SCRIPT);

  const headers = { authorization: `Bearer ${STUDIO_TOKEN}`, "content-type": "application/json" };
  const body = JSON.stringify({ sql: "UPDATE part SET name = 'horn' WHERE id = 4" });
  await fetch(`${STUDIO_URL}/views/view/update`, { method: "POST", headers, body });
  await see("[role=treeitem]", "horn!");
  await see("[role=treeitem]", SCRIPT);
  assert.deepEqual(await page.evaluate(() => [window.ran, document.querySelectorAll("main script, main img").length]), [
    undefined,
    0,
  ]);
});

test("correspondences are confirmed and rejected", async () => {
  await go("Schemas");
  await press("try an example");
  await page.getByRole("button", { name: "Confirm" }).first().click();
  await see(".pair.confirmed", "Undo");
  await page.getByRole("button", { name: "Reject" }).first().click();
  await see(".pair.rejected", "Undo");
  const paths = async (selector) => (await page.locator(`${selector} .mono`).innerText()).replace("\n→ ", "\t");
  const [download] = await Promise.all([page.waitForEvent("download"), press("Download the mapping")]);
  const mapping = readFileSync(await download.path(), "utf8");
  assert.ok(
    mapping.includes(`${await paths(".pair.confirmed")}\t`) && !mapping.includes(`${await paths(".pair.rejected")}\t`),
  );
});

test("it follows the system's colours until the user chooses", async () => {
  const ground = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await ground();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await ground(), light);
  await press("Light or dark");
  assert.equal(await ground(), light);
});
