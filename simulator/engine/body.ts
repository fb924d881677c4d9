import type { Readable } from "node:stream";

/** The body of a request or an answer. Its readers only iterate, and a real Readable costs as much as the request. */
export class Body implements AsyncIterableIterator<string> {
  readonly #chunks: string[] = [];
  readonly #onLeave: () => void;
  #end: { error?: unknown } | undefined;
  #wake: (() => void) | undefined;

  /** `onLeave` is called when the reader gives up before the end. */
  constructor(onLeave = () => {}) {
    this.#onLeave = onLeave;
  }

  static of(text: string): Readable {
    const body = new Body();
    body.push(text);
    body.end();
    return body.readable;
  }

  get readable(): Readable {
    return this as unknown as Readable;
  }

  push(chunk: string): void {
    this.#chunks.push(chunk);
    this.#wake?.();
  }

  end(error?: unknown): void {
    this.#end ??= { error };
    this.#wake?.();
  }

  setEncoding(): this {
    return this;
  }

  resume(): this {
    return this;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<string>> {
    while (this.#chunks.length === 0 && !this.#end) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#end?.error) throw this.#end.error;
    const value = this.#chunks.shift();
    return value === undefined ? { done: true, value } : { done: false, value };
  }

  async return(): Promise<IteratorResult<string>> {
    this.#onLeave();
    return { done: true, value: undefined };
  }
}
