// What the tests share.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { chromium } from "playwright-core";

export const ROOT = resolve(import.meta.dirname, "../..");
export const SHARED = process.env.SPQ_TEST_DATA ?? resolve(ROOT, "../shared");
export const WEB = process.env.SPQ_WEB ?? join(ROOT, "target/web");
const SPQ = process.env.SPQ ?? join(ROOT, "target/release/spq");

export function spq(...args) {
  const env = { ...process.env, SPQ_VIEWER: join(WEB, "viewer") };
  return execFileSync(SPQ, args.map(String), { env, maxBuffer: 2 ** 31, stdio: "pipe" });
}

/** A folder that goes when the process ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "spq-web-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function viewing(test, ...args) {
  const server = spawn(SPQ, ["view", "--no-open", ...args], { stdio: ["ignore", "pipe", "ignore"] });
  test.after(() => server.kill());
  return `${await once(server.stdout, "data")}`.trim();
}

export const MARKUP = '<img src=x onerror="window.wasRun=true">';
/** The middle of the one large building. */
export const HALL = [10.2, 50.2];

/** Writes a town of small square buildings as GeoJSON lines. The first is a hall that stands apart. */
export function town(path, rows = 60_000) {
  let seed = 1;
  const random = () => {
    seed = (seed * 48271) % 2147483647;
    return seed / 2147483647;
  };
  const feature = (id) => {
    const [x, y] = id ? [10 + random() * random() * 0.19, 50 + random() * 0.19] : HALL;
    const side = id ? 0.00003 + random() * 0.0001 : 0.002;
    const ring = [
      [-1, -1],
      [1, -1],
      [1, 1],
      [-1, 1],
      [-1, -1],
    ].map(([dx, dy]) => [x + dx * side, y + dy * side]);
    const properties = { id, class: id ? ["house", "shed", "shop"][id % 3] : MARKUP, height: id % 40 };
    return { type: "Feature", properties, geometry: { type: "Polygon", coordinates: [ring] } };
  };
  const features = Array.from({ length: rows }, (_, id) => feature(id));
  writeFileSync(path, features.map((own) => JSON.stringify(own)).join("\n"));
  return features;
}

/** A Chromium that can reach only loopback. */
export function launch() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? onPath.find(existsSync),
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-quic",
      "--enable-unsafe-swiftshader",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ],
  });
}

export async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
