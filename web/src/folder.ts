// A published folder, whose index names its files. `docs/format.md` specifies the index and the commit records.

import { SpatialParquetError } from "./errors.js";
import { get, nameOf, Refusal } from "./http.js";
import type { FolderValues } from "./protocol.js";
import type { OpenOptions } from "./types.js";

interface Listing {
  commit: number;
  paths: string[];
}

/** The file at `path` below the folder. It gets the folder's query, which may be a signature. */
export function inside(folder: URL, path: string): URL {
  const [url, names] = [new URL(folder), path.split("/")];
  // An index is input like any other, and must not lead out of its folder.
  if (names.some((name) => ["", ".", ".."].includes(name))) {
    throw new SpatialParquetError("damaged", `${nameOf(folder)}: the folder's index names a file outside it`);
  }
  url.pathname = `${url.pathname.replace(/\/$/, "")}/${names.map(encodeURIComponent).join("/")}`;
  return url;
}

/** Whether an error only says that a file is not there. Static hosts say so with 404 or 403. */
export function isAbsence(error: unknown): boolean {
  return error instanceof Refusal && [403, 404].includes(error.status);
}

/** An index or a record, unless the server has none. */
async function read(url: URL, options: OpenOptions): Promise<Listing | undefined> {
  const response = await get(url, options).catch((error: unknown) =>
    isAbsence(error) ? undefined : Promise.reject(error),
  );
  // Some hosts answer every address with a page of their own.
  if (!response?.body || response.headers.get("Content-Type")?.startsWith("text/html")) return undefined;
  try {
    const text = await new Response(response.body.pipeThrough(new DecompressionStream("gzip"))).text();
    const [header, ...files] = text
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    if ((header.spq_index ?? header.spq_commit) !== 1) throw new Error("it is from a later release");
    return { commit: header.commit ?? 0, paths: files.map((file) => `${file.name}`) };
  } catch (cause) {
    options.signal?.throwIfAborted();
    throw new SpatialParquetError("damaged", `${nameOf(url)} cannot be read; \`spq index\` writes it anew`, {
      cause,
    });
  }
}

/** Sorts paths name by name, as the other readers do. */
function compare(a: string, b: string): number {
  const [left, right] = [a.replaceAll("/", "\0"), b.replaceAll("/", "\0")];
  return Number(left > right) - Number(left < right);
}

/** The paths of a folder's files in order, unless it has no index. */
export async function listFolder(folder: URL, options: OpenOptions): Promise<string[] | undefined> {
  const index = await read(inside(folder, "_spq_index"), options);
  if (!index) return undefined;
  // A writer that is killed after its commit leaves an index that is behind the records.
  for (let { commit, paths } = index; ; ) {
    const record = await read(inside(folder, `_spq_commit-${`${++commit}`.padStart(10, "0")}`), options);
    if (!record) return paths.sort(compare);
    paths = record.paths;
  }
}

/** Decodes the escapes in a name. Unlike `decodeURIComponent`, it takes a lone `%` as it is. */
export function unescaped(text: string): string {
  return new URLSearchParams(`=${text.replace(/[+&]/g, encodeURIComponent)}`).get("") ?? text;
}

/** What the `key=value` folders in a path say. */
export function folderValues(path: string): FolderValues {
  return path
    .split("/")
    .slice(0, -1)
    .flatMap((name): FolderValues => {
      const [, key, value = ""] = name.match(/^([^=]+)=(.*)$/s) ?? [];
      const isNull = value === "__HIVE_DEFAULT_PARTITION__" || value.toUpperCase() === "NULL";
      return key ? [[unescaped(key), isNull ? null : unescaped(value)]] : [];
    });
}
