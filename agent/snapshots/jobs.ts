import { keyOf, type Reference } from "../../resources/definition/metadata.ts";

type Ending<T> = { value: T } | { error: unknown };

interface Job<T> {
  /** What it is for. A job for something else has to be dropped first. */
  id: string;
  /** Undefined while it runs. */
  ending?: Ending<T>;
  ended: Promise<Ending<T>>;
}

/** Work that takes too long for a pass, one job for each object. It runs beside the reconciler, which reports on it. */
export class Jobs<T = void> {
  readonly #jobs = new Map<string, Job<T> & { stop: AbortController }>();
  readonly #signal: AbortSignal;
  #tell: (object: Reference) => void = () => {};

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** Tells when a job begins or ends. */
  onNews(listener: (object: Reference) => void): void {
    this.#tell = listener;
  }

  find(object: Reference): Job<T> | undefined {
    return this.#jobs.get(keyOf(object));
  }

  begin(object: Reference, id: string, work: (signal: AbortSignal) => Promise<T>): Job<T> {
    const stop = new AbortController();
    const abort = () => stop.abort();
    this.#signal.addEventListener("abort", abort);
    const ended = work(stop.signal)
      .then(
        (value) => ({ value }),
        (error: unknown) => ({ error }),
      )
      .then((ending) => {
        this.#signal.removeEventListener("abort", abort);
        job.ending = ending;
        this.#tell(object);
        return ending;
      });
    const job: Job<T> & { stop: AbortController } = { id, stop, ended };
    this.#jobs.set(keyOf(object), job);
    this.#tell(object);
    return job;
  }

  /** Stops and forgets an object's job. False while that is still ending. */
  drop(object: Reference): boolean {
    const job = this.find(object);
    this.#jobs.get(keyOf(object))?.stop.abort();
    if (job && !job.ending) return false;
    this.#jobs.delete(keyOf(object));
    return true;
  }
}
