import { isDeepStrictEqual } from "node:util";
import type { Condition, Verdict } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Reference, Resource } from "../resources/definition/metadata.ts";
import type { Clock, Duration } from "./clock.ts";
import type { EventRecorder } from "./events.ts";
import type { Log } from "./log.ts";
import type { Mirror, View } from "./mirror.ts";

/** What a pass found. The runtime writes it to the object; an empty one writes nothing. */
export interface Outcome<T> {
  /** Becomes the conditions Ready, Reconciling and Stalled, and marks the object's generation as observed. */
  verdict?: Verdict | undefined;
  /** The fields that this reconciler owns. Undefined removes one. */
  status?: T extends { status: infer S } ? Partial<S> : never;
  /** Conditions of the kind's own. */
  conditions?: Condition[];
  /** Lifts this finalizer. */
  release?: string | undefined;
  /** Asks for another pass after this long, even if nothing changes. */
  again?: Duration | undefined;
}

/** What every reconciler is given. */
export interface Context {
  mirror: Mirror;
  events: EventRecorder;
  clock: Clock;
  log: Log;
  /** Aborts when this process stops, or stops leading. */
  signal: AbortSignal;
}

/** Says which objects need a pass when one of another kind changes. It is asked of the old and of the new version. */
export interface Watch<W extends Resource = Resource> {
  kind: Kind<W>;
  affects(changed: W, view: View): Reference[];
  /** Which changes count. Left out: all. */
  when?(current: W | undefined, previous: W | undefined): boolean;
}

export const watch = <W extends Resource>(
  kind: Kind<W>,
  affects: Watch<NoInfer<W>>["affects"],
  when?: Watch<NoInfer<W>>["when"],
): Watch<W> => ({ kind, affects, when });

export const whenGone = (current: unknown): boolean => current === undefined;
export const whenComeOrGone = (current: unknown, previous: unknown): boolean => !current || !previous;

/** Only where this part of an object changes. An object that is not there has none. */
export const whenChanges =
  <T>(part: (object: T) => unknown) =>
  (now: T | undefined, before: T | undefined): boolean =>
    !isDeepStrictEqual(now && part(now), before && part(before));

export const referencesTo = (objects: Resource[]): Reference[] => objects.map(({ metadata }) => metadata);

export interface Reconciler<T extends Resource = Resource, C = object> {
  /** For logs and metrics. */
  name: string;
  for: Kind<T>;
  /** The other kinds whose changes call for a pass. */
  watches?: Watch[];
  /** The kinds that it reads without needing a pass when they change. */
  reads?: Kind[];
  /** Connects changes outside the API, such as libvirt's events. */
  listen?(context: Context & C, enqueue: (objects: Reference[]) => void): void;
  /** How many objects may be in a pass at once. The default is 1. */
  concurrency?: number;
  /** Whether a pass that throws should say so in the object's conditions. Only their owner may. */
  reportsFailures?: boolean;
  /** One pass. It gets the latest known state, never an event, and must be safe to cut off anywhere and run again. */
  reconcile(object: T, context: Context & C): Outcome<T> | Promise<Outcome<T>>;
  /** The pass for an object that the synced mirror does not have. */
  absent?(reference: Reference, context: Context & C): Promise<void>;
}

/** Gives a reconciler its types from `for`. `C` is what it needs beyond the common context. */
export const reconciler = <T extends Resource, C = object>(definition: Reconciler<T, C>): Reconciler<T, C> =>
  definition;
