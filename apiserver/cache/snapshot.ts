import type { Resource } from "../../resources/definition/metadata.ts";

/** An object at one revision. All readers share it, so none may change it. */
export class Snapshot<T extends Resource = Resource> {
  readonly object: T;
  #json: string | undefined;

  constructor(object: T) {
    this.object = object;
  }

  /** Made once, however many lists and watches send it. */
  get json(): string {
    this.#json ??= JSON.stringify(this.object);
    return this.#json;
  }

  at(revision: number): Snapshot<T> {
    return new Snapshot({ ...this.object, metadata: { ...this.object.metadata, resourceVersion: `${revision}` } });
  }
}
