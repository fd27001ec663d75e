// The pieces of a table's files that have been fetched, or are on their way. No byte is asked for twice while it is kept.

import type { Range } from "./protocol.js";
import { RequestQueue } from "./queue.js";
import type { Source } from "./source.js";

/** A longer range is fetched in several requests, so that its start can be decoded sooner. */
const REQUEST_BYTES = 1 << 20;
/** A piece counts as at least this many bytes, which bounds their number. */
const LEAST_BYTES = 16 << 10;

interface Piece {
  source: Source;
  start: number;
  end: number;
  bytes: Promise<Uint8Array>;
  /** While it is on its way: the jobs that want it, and the means to cancel it. */
  request?: { jobs: Set<unknown>; controller: AbortController };
}

function weight({ start, end }: Piece): number {
  return Math.max(end - start, LEAST_BYTES);
}

export class RangeCache {
  readonly queue = new RequestQueue();
  /** From the least recently used. */
  readonly #pieces = new Set<Piece>();
  #room: number;

  constructor(maxBytes: number) {
    this.#room = maxBytes;
  }

  #add(piece: Piece): Piece {
    this.#pieces.add(piece);
    this.#room -= weight(piece);
    return piece;
  }

  #evict(): void {
    for (const old of this.#pieces) {
      if (this.#room >= 0) break;
      if (!old.request) this.#remove(old);
    }
  }

  #remove(piece: Piece): void {
    if (this.#pieces.delete(piece)) this.#room += weight(piece);
  }

  /** Keeps the bytes that opening a source has fetched. */
  addTail(source: Source): void {
    const { tail, size } = source;
    if (tail) this.#add({ source, start: size - tail.length, end: size, bytes: Promise.resolve(tail) });
    source.tail = undefined;
    this.#evict();
  }

  #request(source: Source, start: number, end: number): Piece {
    const controller = new AbortController();
    const bytes = this.queue.run(() => source.read(start, end, controller.signal));
    const piece: Piece = { source, start, end, bytes, request: { jobs: new Set(), controller } };
    bytes.then(
      () => {
        piece.request = undefined;
        this.#evict();
      },
      () => this.#remove(piece),
    );
    return this.#add(piece);
  }

  /** Starts to fetch what is missing of a range for a job. Returns the pieces that make it up. */
  prefetch(source: Source, [start, end]: Range, job: unknown): Piece[] {
    const pieces = [...this.#pieces].filter(
      (own) => own.source === source && own.start < end && own.end > start,
    );
    const gaps: Range[] = [];
    let covered = start;
    for (const piece of pieces.sort((a, b) => a.start - b.start)) {
      gaps.push([covered, piece.start]);
      covered = piece.end;
      this.#pieces.delete(piece);
      this.#pieces.add(piece);
    }
    for (const [from, to] of [...gaps, [covered, end] as Range]) {
      for (let at = from; at < to; at += REQUEST_BYTES)
        pieces.push(this.#request(source, at, Math.min(at + REQUEST_BYTES, to)));
    }
    for (const piece of pieces) piece.request?.jobs.add(job);
    return pieces;
  }

  /** The bytes of a range in pieces, each with its offset. */
  read(source: Source, range: Range, job: unknown): Promise<[number, Uint8Array][]> {
    const cut = async ({ start, bytes }: Piece): Promise<[number, Uint8Array]> => {
      const offset = Math.max(start, range[0]);
      return [offset, (await bytes).subarray(offset - start, range[1] - start)];
    };
    return Promise.all(this.prefetch(source, range, job).map(cut));
  }

  /** Cancels the requests that only this job wanted. */
  release(job: unknown): void {
    for (const piece of this.#pieces) {
      if (piece.request?.jobs.delete(job) && piece.request.jobs.size === 0) {
        piece.request.controller.abort();
        this.#remove(piece);
      }
    }
  }
}
