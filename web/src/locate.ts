// From what a user gives to the files that it stands for.

import { SpatialParquetError } from "./errors.js";
import { folderValues, inside, listFolder } from "./folder.js";
import { httpSource, nameOf } from "./http.js";
import type { FolderValues } from "./protocol.js";
import type { RequestQueue } from "./queue.js";
import { blobSource, bytesSource, type Source } from "./source.js";
import type { FileInput, Input, OpenOptions } from "./types.js";

export interface Located {
  name: string;
  files: { source: Source; folders: FolderValues }[];
  /** Opens a folder's overviews. It fails if there are none. */
  overviews?: () => Promise<Source>;
}

export function isAddress(input: Input): input is string | URL {
  return typeof input === "string" || input instanceof URL;
}

export function toUrl(input: string | URL): URL {
  const base = globalThis.location?.href;
  const url = URL.canParse(input, base) ? new URL(input, base) : undefined;
  if (url && ["http:", "https:", "blob:"].includes(url.protocol) && !url.username && !url.password)
    return url;
  const advice = "pass a local file as a Blob, which Node's fs.openAsBlob gives, and a password in `headers`";
  throw new SpatialParquetError("argument", `the address must be a plain one of http or https; ${advice}`);
}

async function ofFiles(inputs: FileInput[], options: OpenOptions, queue: RequestQueue): Promise<Located> {
  const open = async (input: FileInput): Promise<Source> => {
    if (isAddress(input)) return queue.run(() => httpSource(toUrl(input), options));
    return input instanceof Blob ? blobSource(input) : bytesSource(input);
  };
  const sources = await Promise.all(inputs.map(open));
  return { name: sources[0]?.name ?? "", files: sources.map((source) => ({ source, folders: [] })) };
}

export async function locate(input: Input, options: OpenOptions, queue: RequestQueue): Promise<Located> {
  if (!isAddress(input)) return ofFiles([input].flat(), options, queue);
  const url = toUrl(input);
  const mayBeFolder = url.protocol !== "blob:" && !/\.[^/]*$/.test(url.pathname);
  const paths = mayBeFolder ? await listFolder(url, options) : undefined;
  if (!paths && url.pathname.endsWith("/")) {
    throw new SpatialParquetError(
      "network",
      `${nameOf(url)} has no _spq_index; a folder is read through that file, which \`spq index\` writes`,
    );
  }
  if (!paths) return ofFiles([url], options, queue);
  const name = nameOf(url).replace(/\/?$/, "/");
  const open = async (path: string) => ({
    source: { ...(await queue.run(() => httpSource(inside(url, path), options))), name: name + path },
    folders: folderValues(path),
  });
  const overviews = () => httpSource(inside(url, "_spq_overviews"), { headers: options.headers });
  return { name, files: await Promise.all(paths.map(open)), overviews };
}
