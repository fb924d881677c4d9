import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { collectionPath } from "../../runtime/api-paths.ts";
import { messageOf } from "../../runtime/errors.ts";
import { Cell } from "../cell.ts";
import { list, openSocket, type Selection } from "./requests.ts";
import { mayI } from "./rights.ts";

/** What is known of some objects. A feed that loses its connection stays `loaded`, with what it saw last. */
export interface Live<T> {
  state: "loading" | "loaded" | "forbidden" | "failed";
  items: T[];
  problem?: string;
}

/** Why each feed that should be following is not. */
export const outages = new Cell<ReadonlyMap<object, string>>(new Map());

/** The server sends a bookmark every 15 s. */
const LONGEST_SILENCE = 35_000;
/** Changes within this time are shown together. A long list takes longer to draw, and so is drawn less often. */
const gathering = (objects: number) => Math.max(200, objects / 5);

/** A copy of some objects, kept up by a watch over a WebSocket. */
export class Feed<T extends Resource> {
  readonly cell = new Cell<Live<T>>({ state: "loading", items: [] });
  readonly #kind: Kind<T>;
  readonly #selection: Selection;
  #objects = new Map<string, T>();
  /** Undefined until a whole list has come. */
  #version: string | undefined;
  #hangUp = () => {};
  #showing: ReturnType<typeof setTimeout> | undefined;
  #failures = 0;
  #stopped = false;

  constructor(kind: Kind<T>, selection: Selection) {
    this.#kind = kind;
    this.#selection = selection;
    void this.#connectIfAllowed();
  }

  stop(): void {
    this.#stopped = true;
    this.#hangUp();
    this.#report(undefined);
  }

  #connect(): void {
    if (this.#stopped) return;
    const { namespace, fieldSelector } = this.#selection;
    const from = this.#version ? { resourceVersion: this.#version } : { sendInitialEvents: true };
    if (!this.#version) this.#objects = new Map();
    const query = { watch: true, allowWatchBookmarks: true, fieldSelector, ...from };
    const socket = openSocket(collectionPath(this.#kind, namespace), query);
    const began = performance.now();
    let heard = began;
    let opened = false;
    const lost = () => {
      this.#hangUp();
      this.#failures = opened && performance.now() - began > 2000 ? 0 : this.#failures + 1;
      void this.#recover(opened);
    };
    const watchdog = setInterval(() => performance.now() - heard > LONGEST_SILENCE && lost(), 5000);
    this.#hangUp = () => {
      clearInterval(watchdog);
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.close();
    };
    socket.onclose = lost;
    socket.onopen = () => {
      opened = true;
      this.#report(undefined);
    };
    socket.onmessage = ({ data }) => {
      heard = performance.now();
      this.#take(JSON.parse(data));
    };
  }

  #take({ type, object }: { type: string; object: T }): void {
    if (type === "ERROR") {
      this.#version = undefined;
      return;
    }
    const { metadata } = object;
    if (type === "BOOKMARK") {
      const endsList = !this.#version;
      this.#version = metadata.resourceVersion;
      if (endsList) this.#show();
      return;
    }
    // It is more than half of an object, and no page shows it.
    metadata.managedFields = undefined;
    if (type === "DELETED") this.#objects.delete(keyOf(metadata));
    else this.#objects.set(keyOf(metadata), object);
    if (!this.#version) return;
    this.#version = metadata.resourceVersion;
    this.#showing ??= setTimeout(() => this.#show(), gathering(this.#objects.size));
  }

  #show(): void {
    clearTimeout(this.#showing);
    this.#showing = undefined;
    if (this.#version) this.cell.set({ state: "loaded", items: [...this.#objects.values()] });
  }

  /** A browser does not say why a WebSocket was refused, so a plain request finds out. */
  async #recover(hadOpened: boolean): Promise<void> {
    const pause = Math.min(250 * this.#failures ** 2, 3000);
    try {
      if (!hadOpened) await list(this.#kind, { ...this.#selection, limit: 1 });
      // The version may be one that a restored store has not reached.
      if (this.#failures > 1 && !hadOpened) {
        this.#version = undefined;
        this.#fail(
          `the server lists ${this.#kind.plural} but lets no WebSocket watch them; check your rights and any proxy`,
        );
      }
    } catch (error) {
      if (isApiError(error, "Forbidden")) return this.#forbid(error.message);
      this.#fail(messageOf(error));
    }
    setTimeout(() => this.#connect(), pause);
  }

  /** It asks before it tries, since every refusal is a line in the audit log. */
  async #connectIfAllowed(): Promise<void> {
    if (this.#stopped) return;
    const { namespace, fieldSelector = "" } = this.#selection;
    const name = /^metadata\.name=(.+)/.exec(fieldSelector)?.[1];
    if (await mayI("watch", this.#kind, { namespace, ...(name && { name }) }).catch(() => true)) return this.#connect();
    const place = namespace ? ` in ${namespace}` : this.#kind.namespaced ? " in all namespaces" : "";
    this.#forbid(`None of your roles lets you watch ${this.#kind.plural}${place}. An administrator can give you one.`);
  }

  #forbid(problem: string): void {
    this.#version = undefined;
    this.#report(undefined);
    if (this.cell.value.problem !== problem) this.cell.set({ state: "forbidden", items: [], problem });
    setTimeout(() => this.#connectIfAllowed(), 15_000);
  }

  #fail(problem: string): void {
    if (this.#stopped) return;
    this.#report(problem);
    if (this.cell.value.state !== "loaded") this.cell.set({ state: "failed", items: [], problem });
  }

  #report(problem: string | undefined): void {
    if (outages.value.get(this) === problem) return;
    const all = new Map(outages.value);
    if (problem) all.set(this, problem);
    else all.delete(this);
    outages.set(all);
  }
}
