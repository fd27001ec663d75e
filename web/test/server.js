// A static host on loopback, which can lack what real ones lack.

import { once } from "node:events";
import { closeSync, openSync, readSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { extname, join } from "node:path";

const TYPES = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".mjs": "text/javascript",
};

function readRange(path, start, end) {
  const [file, bytes] = [openSync(path), Buffer.alloc(end - start)];
  readSync(file, bytes, 0, bytes.length, start);
  closeSync(file);
  return bytes;
}

/**
 * The host's members may be changed while it runs. `cors` is `open`, `plain` for one that allows only simple requests and
 * shows no further headers, or `none`. `shape` may delay or change an answer's body.
 */
export async function serve(folder, settings = {}) {
  const host = { ranges: true, cors: "open", shape: (body) => body, requests: [], ...settings };
  const answer = async (request, response) => {
    const path = join(
      folder,
      decodeURIComponent(new URL(request.url, "http://host").pathname).replace(/\/$/, "/index.html"),
    );
    if (host.cors !== "none") response.setHeader("Access-Control-Allow-Origin", "*");
    if (host.cors === "open")
      response.setHeader("Access-Control-Allow-Headers", "*").setHeader("Access-Control-Expose-Headers", "*");
    if (request.method === "OPTIONS") return response.writeHead(host.cors === "open" ? 204 : 405).end();
    const stat = statSync(path, { throwIfNoEntry: false });
    if (!stat?.isFile()) return response.writeHead(404).end();
    const [, first, last] = (host.ranges && request.headers.range?.match(/^bytes=(\d*)-(\d*)$/)) || [];
    const start = first === "" ? Math.max(0, stat.size - last) : Number(first ?? 0);
    const end = first && last ? Math.min(stat.size, Number(last) + 1) : stat.size;
    if (start > end) return response.writeHead(416).end();
    response
      .setHeader("ETag", `"${stat.mtimeMs}"`)
      .setHeader("Content-Type", TYPES[extname(path)] ?? "application/octet-stream");
    if (first !== undefined) response.setHeader("Content-Range", `bytes ${start}-${end - 1}/${stat.size}`);
    host.requests.push({ path, start, end });
    const body = await host.shape(readRange(path, start, end), path, response);
    response.writeHead(first === undefined ? 200 : 206, { "Content-Length": body.length }).end(body);
  };
  const server = createServer(answer).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  server.on("connection", (socket) => socket.unref());
  host.url = `http://127.0.0.1:${server.address().port}`;
  host.sent = (suffix) =>
    host.requests
      .filter(({ path }) => path.endsWith(suffix))
      .reduce((sum, own) => sum + own.end - own.start, 0);
  return host;
}
