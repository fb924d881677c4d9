import { verdictOf } from "../resources/definition/conditions.ts";
import type { Manifest } from "../resources/definition/kind.ts";
import { keyOf, type Reference } from "../resources/definition/metadata.ts";
import { isFinished, Migration } from "../resources/migration.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import type { Duration } from "../runtime/clock.ts";
import { Informer } from "../runtime/informer.ts";
import type { Log } from "../runtime/log.ts";
import { waitFor } from "../runtime/wait.ts";
import type { Session } from "./session.ts";

export interface WaitFlags {
  wait: boolean;
  timeout?: Duration;
}

export interface MoveFlags extends WaitFlags {
  to?: string;
  bandwidth?: string;
  deadline?: Duration;
}

type Terms = NonNullable<Manifest<Migration>["spec"]>;

export const requestMove = ({ client }: Session, { name, namespace }: Reference, terms: Terms): Promise<Migration> =>
  client.create(Migration, {
    metadata: { namespace, generateName: `${name}-` },
    spec: { virtualMachine: name, ...terms },
  });

export const subjectOf = ({ metadata: { namespace }, spec }: Migration): string =>
  keyOf({ namespace, name: spec.virtualMachine });

export function describeMove(migration: Migration): string {
  const { phase, sourceNode, targetNode, progress, downtimeMilliseconds: downtime } = migration.status;
  const { message } = verdictOf(migration);
  if (phase === "Copying") return `${sourceNode} → ${targetNode}: ${progress}%, ${message}`;
  if (phase !== "Succeeded" || !sourceNode) return message;
  return `moved from ${sourceNode} to ${targetNode}${downtime === undefined ? "" : `, with ${downtime} ms of downtime`}`;
}

const isBlocked = (migration: Migration) => verdictOf(migration).state === "Stalled";

const log: Log = { debug() {}, info() {}, warn: (message) => console.error(message), error() {}, child: () => log };

/** Shows the progress of Migrations, and resolves to their last state once each is finished or blocked. */
export async function follow(session: Session, migrations: Migration[], timeout?: Duration): Promise<Migration[]> {
  const latest = new Map(migrations.map((migration) => [migration.metadata.uid, migration]));
  const namespaces = new Set(migrations.map(({ metadata }) => metadata.namespace));
  const namespace = namespaces.size === 1 ? [...namespaces][0] : undefined;
  const informer = new Informer(Migration, { namespace }, { ...session, log });
  const stop = new AbortController();
  const isOver = () => [...latest.values()].every((migration) => isFinished(migration) || isBlocked(migration));

  function take(migration: Migration) {
    const before = latest.get(migration.metadata.uid);
    if (!before) return;
    latest.set(migration.metadata.uid, migration);
    const news = describeMove(migration);
    // What went wrong is told at the end, where it is seen.
    if (news !== describeMove(before) && !isBlocked(migration)) {
      console[isFinished(migration) ? "log" : "error"](`${subjectOf(migration)}: ${news}`);
    }
    if (isOver()) stop.abort();
  }
  if (isOver()) return migrations;
  informer.onChange((current) => current && take(current));
  const cancel = timeout ? session.clock.after(timeout, () => stop.abort()) : undefined;
  await informer.run(stop.signal).finally(cancel);
  return [...latest.values()];
}

/** Throws unless all of them have succeeded. `what` leads the list of those that have not. */
export function requireSuccess(migrations: Migration[], what: string): void {
  const lines = migrations
    .filter(({ status }) => status.phase !== "Succeeded")
    .map(
      (one) => `${subjectOf(one)}: ${isFinished(one) || isBlocked(one) ? "" : "still under way: "}${describeMove(one)}`,
    );
  if (lines.length > 0) throw new Error(what ? [what, ...lines].join("\n  ") : lines.join("\n"));
}

/** Moves one VM, and waits until it is as declared on its new node. */
export async function moveVm(session: Session, name: string, flags: MoveFlags, terms: Terms = {}): Promise<void> {
  const { client, namespace, clock } = session;
  const { to: targetNode, bandwidth, deadline, wait, timeout } = flags;
  await client.get(VirtualMachine, { name, namespace });
  const limits = { bandwidth, deadline: deadline ? `${deadline / 1000}s` : undefined };
  const migration = await requestMove(session, { name, namespace }, { targetNode, ...limits, ...terms });
  if (!wait) return console.log(`migration.skerry.dev/${migration.metadata.name} created`);
  requireSuccess(await follow(session, [migration], timeout), "");
  const hasSettled = (vm: VirtualMachine) => vm.status.phase !== "Migrating" && verdictOf(vm).state !== "Reconciling";
  await waitFor(client, VirtualMachine, { name, namespace }, hasSettled, { timeout, clock });
}
