/** Work that is under way, for one who must not go on beside anything that began on older knowledge. */
export class Passes {
  readonly #running = new Set<Promise<unknown>>();

  track<T>(work: Promise<T>): Promise<T> {
    this.#running.add(work);
    const forget = () => this.#running.delete(work);
    work.then(forget, forget);
    return work;
  }

  /** Resolves once all that has begun so far has ended. */
  async settled(): Promise<void> {
    await Promise.allSettled([...this.#running]);
  }
}
