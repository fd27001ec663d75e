/** Runs a few requests at a time, in the order in which they were made. */
export class RequestQueue {
  /** Browsers open six connections to a host of HTTP/1.1, and later versions gain from some more. */
  #free = 12;
  readonly #waiting: (() => void)[] = [];

  async run<T>(request: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await request();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
