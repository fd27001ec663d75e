// Files on a web server.

import { SpatialParquetError } from "./errors.js";
import type { Source } from "./source.js";
import type { OpenOptions } from "./types.js";

/** The reader's first guess at the bytes of a footer. */
const TAIL_BYTES = 64 << 10;

/** The server has answered, and has no such file or will not give it. */
export class Refusal extends SpatialParquetError {
  readonly status: number;

  constructor(url: URL, status: number) {
    super(
      "network",
      `${nameOf(url)}: the server answered with status ${status}; check the address, and who may read it`,
    );
    this.status = status;
  }
}

/** A URL without its query, which may be a signature. */
export function nameOf(url: URL): string {
  return url.origin + url.pathname;
}

function unreachable(url: URL, signal: AbortSignal | undefined): (cause: unknown) => never {
  return (cause) => {
    signal?.throwIfAborted();
    const advice =
      "check the address, and that the server allows CORS: it must send Access-Control-Allow-Origin";
    throw new SpatialParquetError("network", `${nameOf(url)} cannot be fetched; ${advice}`, { cause });
  };
}

/** The answer to a request, if that is a success. */
export async function get(url: URL, { signal, headers }: OpenOptions, range?: string): Promise<Response> {
  // Chromium's cache lets only one request for a URL run at a time.
  const init = {
    signal,
    cache: "no-store",
    headers: { ...headers, ...(range && { Range: `bytes=${range}` }) },
  } as const;
  const response = await fetch(url, init).catch(unreachable(url, signal));
  if (response.ok) return response;
  await response.body?.cancel();
  throw new Refusal(url, response.status);
}

function numberIn(response: Response, header: string): number | undefined {
  const digits = response.headers.get(header)?.match(/(?:^|\/)(\d+)$/)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** What changes when the file does, as far as CORS shows it. */
function versionOf(response: Response): string | null {
  return response.headers.get("ETag") ?? response.headers.get("Last-Modified");
}

async function withoutRanges(url: URL, response: Response): Promise<never> {
  await response.body?.cancel();
  const advice =
    "use a host that does, as object stores and most static hosts do, or download the file and open that";
  throw new SpatialParquetError("ranges", `${nameOf(url)}: the server does not serve byte ranges; ${advice}`);
}

/** A file's size, its version, and its last bytes if they came with those. */
async function probe(url: URL, options: OpenOptions): Promise<[number, string | null, Uint8Array?]> {
  // A browser first asks the server's leave for a range from the end, and some hosts refuse one or the other.
  const response = await get(url, options, `-${TAIL_BYTES}`).catch(() => undefined);
  if (response) {
    const isWhole = response.status !== 206;
    if (isWhole && !((numberIn(response, "Content-Length") ?? Infinity) <= TAIL_BYTES))
      await response.body?.cancel();
    else {
      const tail = new Uint8Array(await response.arrayBuffer().catch(unreachable(url, options.signal)));
      const size = isWhole || tail.length < TAIL_BYTES ? tail.length : numberIn(response, "Content-Range");
      // Some servers, Vite's among them, give the start of the file in the place of its end.
      const isEnd =
        tail.length === size || response.headers.get("Content-Range")?.includes(`-${Number(size) - 1}/`);
      if (size !== undefined) return [size, versionOf(response), isEnd ? tail : undefined];
    }
  }
  // This needs no leave, and CORS always shows its length.
  const all = await get(url, options, "0-");
  const size = numberIn(all, "Content-Range") ?? numberIn(all, "Content-Length");
  if (size === undefined) return withoutRanges(url, all);
  await all.body?.cancel();
  return [size, versionOf(all)];
}

export async function httpSource(url: URL, options: OpenOptions): Promise<Source> {
  const [name, [size, version, tail]] = [nameOf(url), await probe(url, options)];
  const replaced = () =>
    new SpatialParquetError(
      "replaced",
      `${name} has been replaced or removed since it was opened; open it again`,
    );
  const read = async (start: number, end: number, signal: AbortSignal): Promise<Uint8Array> => {
    const response = await get(url, { headers: options.headers, signal }, `${start}-${end - 1}`).catch(
      (error: unknown) => {
        throw error instanceof Refusal && [404, 416].includes(error.status) ? replaced() : error;
      },
    );
    if (response.status !== 206 && end - start < size) return withoutRanges(url, response);
    const bytes = new Uint8Array(await response.arrayBuffer().catch(unreachable(url, signal)));
    const isSame = versionOf(response) === version && (numberIn(response, "Content-Range") ?? size) === size;
    if (!isSame || bytes.length !== end - start) throw replaced();
    return bytes;
  };
  return { name, size, tail, read };
}
