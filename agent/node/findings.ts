import { isDeepStrictEqual } from "node:util";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { Node, Report } from "../../resources/node.ts";
import { messageOf } from "../../runtime/errors.ts";

export type Topic = "pools" | "networks" | "firewalls" | "images";

/** One generation of an object. */
export type Subject = { metadata: Pick<Resource["metadata"], "name" | "uid" | "generation"> };

/** How pools, networks and images fare on this node. Their reconcilers note it here, and the Node's status shows it. */
export class Findings {
  readonly #reports: Record<Topic, Map<string, Report | undefined>> = {
    pools: new Map(),
    networks: new Map(),
    firewalls: new Map(),
    images: new Map(),
  };
  readonly #listeners: ((topic: Topic, name: string) => void)[] = [];
  #fabric: Node["status"]["fabric"];

  /** Undefined until the agent has looked. */
  get fabric(): Node["status"]["fabric"] {
    return this.#fabric;
  }

  noteFabric(part: Partial<NonNullable<Node["status"]["fabric"]>>): void {
    const fabric = { addresses: [], ...this.#fabric, ...part };
    if (isDeepStrictEqual(fabric, this.#fabric)) return;
    this.#fabric = fabric;
    for (const listener of this.#listeners) listener("networks", "");
  }

  get(topic: Topic, name: string): Report | undefined {
    return this.#reports[topic].get(name);
  }

  hasLooked(topic: Topic, name: string): boolean {
    return this.#reports[topic].has(name);
  }

  /** Notes what `setUp` returns, or the problem that it throws. */
  async note(topic: Topic, { metadata }: Subject, setUp: () => Promise<Partial<Report> | undefined>): Promise<void> {
    const { name, uid, generation } = metadata;
    const found = await setUp().catch((error) => ({ problem: messageOf(error) }));
    this.#set(topic, name, { name, uid, generation, ...found });
  }

  forget(topic: Topic, name: string): void {
    this.#set(topic, name, undefined);
  }

  onChange(listener: (topic: Topic, name: string) => void): void {
    this.#listeners.push(listener);
  }

  #set(topic: Topic, name: string, report: Report | undefined): void {
    if (this.hasLooked(topic, name) && isDeepStrictEqual(report, this.get(topic, name))) return;
    this.#reports[topic].set(name, report);
    for (const listener of this.#listeners) listener(topic, name);
  }
}
