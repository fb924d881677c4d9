import { CLUSTER_NAME, Cluster, type Coordinator } from "../../resources/cluster.ts";
import { type Hearing, type Hearings, LONGEST_GAP } from "../../resources/heartbeat.ts";
import { Node } from "../../resources/node.ts";
import { type Duration, seconds, sleep } from "../../runtime/clock.ts";
import type { Context } from "../../runtime/reconciler.ts";

/** Asks a coordinator's API server what it has heard. Left out: this node's own. It has a deadline. */
export type Hear = (coordinator?: Coordinator) => Promise<Hearings>;

/** After this much silence a node is looked into, which does it no harm. */
export const SUSPECT: Duration = 1500;
const POLL: Duration = 250;
/** A leader that wakes from a pause must not act on what it saw before. */
const FRESH = seconds(3);

export interface Sighting extends Hearing {
  agentSilentFor: Duration;
  /** No coordinator has heard it since its own start. */
  unheard?: true;
}

export const isSilent = ({ silentFor, unheard }: Sighting): boolean => unheard || silentFor >= SUSPECT;

/** The latest that any of the coordinators has heard. */
export function sightingOf(name: string, own: Hearings, others: Hearings[]): Sighting {
  const all = [own, ...others].flatMap(({ nodes }) => (Object.hasOwn(nodes, name) ? (nodes[name] ?? []) : []));
  const [latest] = all.sort((a, b) => a.silentFor - b.silentFor);
  if (!latest) return { silentFor: own.listeningFor, steadyFor: 0, agentSilentFor: Infinity, unheard: true };
  return { ...latest, agentSilentFor: Math.min(...all.map(({ agentSilentFor = 0 }) => agentSilentFor)) };
}

/** What is worth a pass over a node that is heard. */
const gistOf = (one: Sighting | undefined) =>
  one && [isSilent(one), one.agentSilentFor > LONGEST_GAP, one.leaving, one.watchdogProblem].join();

/** Keeps what the coordinators have heard of each node, for one term. */
export class Lookout {
  readonly #self: string;
  readonly #hear: Hear;
  readonly #listeners: ((names: string[]) => void)[] = [];
  #sightings = new Map<string, Sighting>();
  #context: Context | undefined;
  #takenAt = -Infinity;

  constructor(self: string, hear: Hear) {
    this.#self = self;
    this.#hear = hear;
  }

  /** Undefined while nothing is known. The object is replaced at each look, and so is `all`. */
  of(name: string): Sighting | undefined {
    return this.all?.get(name);
  }

  get all(): ReadonlyMap<string, Sighting> | undefined {
    return this.#context && this.#context.clock.elapsed() - this.#takenAt < FRESH ? this.#sightings : undefined;
  }

  /** Tells of the nodes that have fallen silent or are heard again. The first call starts the watch. */
  listen(context: Context, listener: (names: string[]) => void): void {
    this.#listeners.push(listener);
    if (!this.#context) void this.#run(context);
    this.#context = context;
  }

  async #run(context: Context): Promise<void> {
    const { mirror, clock, signal } = context;
    await mirror.whenSynced(signal);
    for (; !signal.aborted; await sleep(clock, POLL, signal)) await this.#look(context).catch(() => {});
  }

  async #look({ mirror, clock }: Context): Promise<void> {
    const takenAt = clock.elapsed();
    const own = await this.#hear();
    const names = mirror.all(Node).map(({ metadata }) => metadata.name);
    const missed = new Set(names.filter((name) => isSilent(sightingOf(name, own, []))));
    const { coordinators = [] } = mirror.get(Cluster, { name: CLUSTER_NAME })?.status ?? {};
    // Only the way between a node and this coordinator may be broken.
    const asked = missed.size > 0 ? coordinators.filter(({ name }) => name !== this.#self && !missed.has(name)) : [];
    const answers = await Promise.allSettled(asked.map((one) => this.#hear(one)));
    const others = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));

    const before = this.all;
    this.#sightings = new Map(names.map((name) => [name, sightingOf(name, own, others)]));
    this.#takenAt = takenAt;
    const changed = names.filter((name) => gistOf(before?.get(name)) !== gistOf(this.#sightings.get(name)));
    if (changed.length > 0) for (const listener of this.#listeners) listener(changed);
  }
}
