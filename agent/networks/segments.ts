import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../runtime/errors.ts";
import type { Findings, Subject } from "../node/findings.ts";

/** A Network works on a node, and guests may start on it there, when each of these has said so. */
const PARTS = ["links", "dhcp", "firewall"] as const;
type Part = (typeof PARTS)[number];

/** A Network's links, as they stand on this node. */
export interface Segment {
  /** What guests plug into. An SRIOV Network has none. */
  bridge: string | undefined;
  /** The link with the gateway's addresses, where this node holds them. */
  gateway: string | undefined;
  mtu: number;
  /** Changes when the bridge or the gateway is made anew, which a daemon that is bound to it must hear of. */
  indexes: number[];
}

interface Word {
  uid: string;
  generation: number;
  problem: string | undefined;
}

/** Where the reconcilers that serve a Network on this node find its links, and say how their part fares. */
export class Segments {
  readonly #findings: Findings;
  readonly #segments = new Map<string, Segment>();
  readonly #words = new Map<string, Map<Part, Word>>();
  readonly #listeners: ((network: string) => void)[] = [];

  constructor(findings: Findings) {
    this.#findings = findings;
  }

  /** Undefined until the links have been looked at, as just after the agent's start: that is no reason to stop anything. */
  get(network: string): Segment | undefined {
    return this.#segments.get(network);
  }

  set(network: string, segment: Segment): void {
    if (isDeepStrictEqual(segment, this.get(network))) return;
    this.#segments.set(network, segment);
    for (const listener of this.#listeners) listener(network);
  }

  onChange(listener: (network: string) => void): void {
    this.#listeners.push(listener);
  }

  /** Notes that `setUp` succeeds, or the problem that it throws. */
  async note(part: Part, network: Subject, setUp: () => Promise<void>): Promise<void> {
    const { name, uid, generation } = network.metadata;
    const problem = await setUp().then(() => undefined, messageOf);
    const words = this.#words.get(name) ?? new Map<Part, Word>();
    this.#words.set(name, words.set(part, { uid, generation, problem }));
    const current = PARTS.map((one) => words.get(one)).filter(
      (word) => word?.uid === uid && word.generation === generation,
    );
    const first = current.find((word) => word?.problem)?.problem;
    if (!first && current.length < PARTS.length) return;
    await this.#findings.note("networks", network, async () => (first ? { problem: first } : undefined));
  }

  forget(network: string): void {
    this.#segments.delete(network);
    this.#words.delete(network);
    this.#findings.forget("networks", network);
  }
}
