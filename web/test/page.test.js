// The map's page in Chromium, from `spq view` and from a published folder.

import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { serve } from "./server.js";
import { HALL, launch, MARKUP, scratch, spq, town, viewing, WEB } from "./tools.js";

const folder = scratch();
const at = (name) => join(folder, name);
const written = town(at("town.geojsonl"));
spq("publish", at("town.geojsonl"), at("site"), "--overview-columns", "class");
const FILE = at("site/town.parquet");

const browser = await launch();
after(() => browser.close());

/** Opens a page, and fails the test if that throws or asks anything of a host beyond loopback. */
async function visit(test, url, viewport = { width: 1024, height: 768 }) {
  const [page, faults] = [await browser.newPage({ viewport }), []];
  page.on("pageerror", (error) => faults.push(error));
  page.on(
    "request",
    (request) => /^(http:\/\/127\.0\.0\.1:|blob:|data:)/.test(request.url()) || faults.push(request.url()),
  );
  test.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

/** Waits until the features that are drawn pass a test, which gets their attributes. */
async function drawn(page, passes = (rows) => rows.length > 0) {
  // The page's security policy forbids the way in which Playwright's own waiting runs code.
  const isDrawn = `window.spqMap?.loaded() && (${passes})(spqMap.queryRenderedFeatures().map((own) => own.properties))`;
  for (const started = Date.now(); !(await page.evaluate(isDrawn)); await page.waitForTimeout(100)) {
    assert.ok(Date.now() - started < 60_000, `nothing was drawn that passes ${passes}`);
  }
  await page.locator("#status").waitFor({ state: "hidden" });
}

async function clickHall(page) {
  await page.evaluate((center) => void window.spqMap.jumpTo({ center, zoom: 14 }), HALL);
  await drawn(page);
  const { x, y } = await page.evaluate((place) => window.spqMap.project(place), HALL);
  await page.mouse.click(x, y);
  await page.locator("#feature").waitFor();
  assert.deepEqual(await page.locator("#attributes td").allTextContents(), ["0", MARKUP, "0"]);
  assert.equal(await page.evaluate(() => window.wasRun), undefined);
}

async function useEveryControl(page) {
  await drawn(page, (rows) => rows.some((row) => row.point_count > 1));
  assert.equal(await page.textContent("#rows"), "60,000 features");
  if (!(await page.locator("#colour").isVisible())) await page.click("#panel summary");
  await page.selectOption("#colour", "class");
  await page.locator("#legend li", { hasText: "shed" }).waitFor();

  await page.fill("#filter", "heigth > 3");
  await page.press("#filter", "Enter");
  await page.locator("#error", { hasText: "heigth" }).waitFor();
  await page.fill("#filter", "class = 'shop' OR height = 0 AND id < 1");
  await page.press("#filter", "Enter");
  await drawn(page, (rows) => rows.length > 0 && rows.every((row) => row.class !== "house"));
  assert.equal(await page.locator("#error").isVisible(), false);

  await page.reload();
  await drawn(page, (rows) => rows.length > 0 && rows.every((row) => row.class && row.class !== "house"));
  await clickHall(page);
  await page.waitForURL(/#14\/50\.2/);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
}

test("spq view", async (test) => {
  const page = await visit(test, await viewing(test, FILE));
  await useEveryControl(page);
  await page.reload();
  await drawn(page);
  assert.equal(await page.evaluate(() => window.spqMap.getZoom()), 14);
});

for (const [device, viewport] of Object.entries({ desktop: undefined, phone: { width: 375, height: 667 } })) {
  test(`a published link on a ${device}`, async (test) => {
    const host = await serve(at("site"));
    const page = await visit(test, `${host.url}/`, viewport);
    await drawn(page);
    assert.ok(host.sent(".parquet") < statSync(FILE).size / 2);
    await useEveryControl(page);

    await page.click("#close");
    await page.evaluate(() => void window.spqMap.jumpTo({ center: [10.02, 50.1], zoom: 15 }));
    const [[west, south], [east, north]] = await page.evaluate(() => window.spqMap.getBounds().toArray());
    if (!(await page.locator("#save").isVisible())) await page.click("#panel summary");
    const [download] = await Promise.all([page.waitForEvent("download"), page.click("#save")]);
    const saved = JSON.parse(readFileSync(await download.path())).features.sort(
      (a, b) => a.properties.id - b.properties.id,
    );
    const isInView = ({
      geometry: {
        coordinates: [[low, , high]],
      },
    }) => low[0] <= east && high[0] >= west && low[1] <= north && high[1] >= south;
    assert.ok(saved.length > 5);
    assert.deepEqual(
      saved,
      written.filter((own) => own.properties.class === "shop" && isInView(own)),
    );
  });
}

test("a dropped file stays in the browser, and is reprojected", async (test) => {
  spq("publish", FILE, at("projected"), "--to-crs", "EPSG:3035");
  const host = await serve(join(WEB, "viewer"));
  const page = await visit(test, `${host.url}/`);
  const drop = (name, bytes) => {
    const dropped = ([name, text]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))], name));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
    };
    return page.evaluate(dropped, [name, bytes.toString("base64")]);
  };
  await page.locator("#open").waitFor();
  await drop("notes.txt", Buffer.from("This is not a table of any kind."));
  await page.locator("#error", { hasText: "notes.txt: not a Parquet file" }).waitFor();
  await drop("town.parquet", readFileSync(at("projected/town.parquet")));
  await drawn(page);
  await clickHall(page);
  const [download] = await Promise.all([page.waitForEvent("download"), page.click("#save")]);
  await download.saveAs(at("saved.geojson"));
  const hall = (path) =>
    `${spq("query", path, "--where", "id = 0", "--to", "csv")}${JSON.parse(spq("info", path, "--json")).crs.name}`;
  assert.equal(hall(at("saved.geojson")), hall(at("projected/town.parquet")));

  spq("convert", FILE, at("plane.parquet"), "--crs", "unknown", "--limit", 100);
  await page.setInputFiles("#file", at("plane.parquet"));
  await page.locator("#note", { hasText: "own plane" }).waitFor();
  await drawn(page);
  assert.ok(host.requests.every(({ path }) => !path.endsWith(".parquet")));
});

test("a file on another host needs CORS and ranges, and nothing more", async (test) => {
  const viewer = await serve(join(WEB, "viewer"));
  const link = async (settings) =>
    visit(test, `${viewer.url}/?url=${(await serve(at("site"), settings)).url}/town.parquet`);
  await (await link({ cors: "none" }))
    .locator("#error", { hasText: "Access-Control-Allow-Origin" })
    .waitFor();
  await (await link({ ranges: false })).locator("#error", { hasText: "byte ranges" }).waitFor();
  await drawn(await link({ cors: "plain" }));
});
