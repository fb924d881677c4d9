import { Books, bookedKinds } from "../../placement/books.ts";
import { guestOf } from "../../placement/entries.ts";
import { explain, tell } from "../../placement/explain.ts";
import type { Fleet } from "../../placement/fleet.ts";
import type { Shortfall } from "../../placement/model.ts";
import { describeShortfalls } from "../../placement/shortfalls.ts";
import { wantsToGrow } from "../../placement/volumes.ts";
import { whatIf } from "../../placement/what-if.ts";
import { Allocation } from "../../resources/allocation.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { isUp } from "../../resources/live-changes.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Stored } from "../../runtime/git-sync/pruning.ts";
import type { Readable } from "../readable.ts";
import type { Session } from "../session.ts";
import { consideredKinds, suppose } from "../suppose.ts";
import { supposeAllocations } from "../suppose-allocations.ts";
import type { Gaps, Redundancy, Write } from "./model.ts";

type VmWrite = Write & { after: VirtualMachine };

/** Gives each write its node or its obstacle, and says what becomes of N+1. */
export async function planRoom(session: Session, writes: Write[], deleted: Stored[], cluster: Readable, gap: Gaps) {
  if (!bookedKinds.every((kind) => cluster.covers(kind))) {
    if (writes.some(({ kind }) => consideredKinds.includes(kind))) {
      gap("you may not list the nodes and all that is booked on them, so placement and N+1 were not checked");
    }
    return undefined;
  }
  const books = new Books(Math.random);
  for (const kind of bookedKinds) for (const object of cluster.all(kind)) books.set(kind, object);
  const before = books.fleet.shortfalls();

  const vms = writes.filter((write): write is VmWrite => write.kind === VirtualMachine);
  const disabled = vms.filter(({ after }) => after.spec.state === "Disabled");
  const leaving = new Set([...deleted.map(({ object }) => object), ...disabled.map(({ after }) => after)].map(uidOf));
  const running = new Set<string>();
  for (const instance of books.all(VirtualMachineInstance)) {
    const { uid } = instance.spec.virtualMachine;
    if (leaving.has(uid)) books.remove(VirtualMachineInstance, instance.metadata);
    else if (isUp(instance)) running.add(uid);
  }
  for (const { kind, object } of deleted) if (bookedKinds.includes(kind)) books.remove(kind, object.metadata);
  for (const { after } of vms) books.set(VirtualMachine, after);
  await enterOthers(session, writes, books);

  // A guest holds what it has until it restarts, so the others must fit beside that.
  const fleet = books.fleet.copy();
  const waitsForRestart = ({ after }: VmWrite) =>
    running.has(uidOf(after)) && ["Running", "Paused"].includes(after.spec.state);
  const due = vms.filter((write) => !disabled.includes(write) && !write.entry.obstacle);
  const booked = (write: VmWrite) => Number(fleet.booking(keyOf(write.after.metadata)) !== undefined);
  const starting = due.filter((write) => !waitsForRestart(write)).sort((a, b) => booked(b) - booked(a));
  const restarting = due.filter((write) => waitsForRestart(write) && isReshaped(write));
  for (const { after, entry } of due.filter(waitsForRestart)) {
    const id = keyOf(after.metadata);
    const { breaks } = fleet.standing(id);
    if (breaks)
      entry.notes.push(`it stays until it is moved, though ${tell(fleet.booking(id)?.node ?? "", breaks)[0]}`);
  }
  place(starting, fleet, books, ({ entry }, node) => Object.assign(entry, { node }));
  place(restarting, fleet, books, ({ entry, after }, node) => {
    const pin = entry.effect === "ChangedLive" && guestOf(after, books).pins?.[0];
    if (pin)
      entry.obstacle = `Volume ${pin.volume} is on ${node}, and cannot be plugged in until the VM is moved there`;
    else entry.notes.push(`its next start would be on ${node}`);
  });
  return redundancyOf(fleet, before);
}

const uidOf = ({ metadata }: Write["after"]) => metadata.uid;

const isReshaped = ({ entry }: Write) =>
  entry.effect === "NeedsRestart" || entry.fields.some(({ field }) => field.startsWith("spec.disks"));

/** Books VMs in the fleet, and tells `moved` of each that gets a node which it did not have. */
function place(writes: VmWrite[], fleet: Fleet, books: Books, moved: (write: VmWrite, node: string) => void): void {
  if (writes.length === 0) return;
  const guests = new Map(writes.map((write) => [write, guestOf(write.after, books)]));
  const { moves, unplaced } = whatIf(fleet, { guests: [...guests.values()] });
  const targets = new Map(moves.map(({ id, to }) => [id, to]));
  const refusals = new Map(unplaced.map(({ id, refusals }) => [id, refusals]));
  for (const [write, guest] of guests) {
    const [target, refusal] = [targets.get(guest.id), refusals.get(guest.id)];
    const node = target ?? fleet.booking(guest.id)?.node;
    if (refusal) write.entry.obstacle = explain(refusal);
    else if (node) fleet.book({ ...guest, node });
    if (target) moved(write, target);
  }
}

/** Enters all but the VMs, and the Volumes that grow with their VM's disks. */
async function enterOthers(session: Session, writes: Write[], books: Books): Promise<void> {
  const grown = writes.flatMap((write): Write[] =>
    (write.kind === VirtualMachine ? inlineVolumes(write.after as VirtualMachine) : []).flatMap(({ name, spec }) => {
      const before = books.get(Volume, { ...write.after.metadata, name });
      const after = before && { ...before, spec: { ...before.spec, size: spec.size } };
      return after ? [{ ...write, kind: Volume, before, after }] : [];
    }),
  );
  const entered = [...writes, ...grown].filter(({ kind, before, after, entry }) => {
    if (kind === Volume && before) return wantsToGrow(after as Volume);
    // A Node that has not joined offers nothing.
    return consideredKinds.includes(kind) && kind !== VirtualMachine && !entry.obstacle && (kind !== Node || before);
  });
  const admitted = entered.map(({ kind, after, entry }) => ({ kind, object: after, where: () => entry.file ?? "" }));
  for (const { volume, message } of suppose(books, admitted).refused) {
    const { entry } = entered.find(({ after }) => after === volume) ?? {};
    if (entry) entry.obstacle ??= `Volume ${volume.metadata.name} has no space: ${message}`;
  }
  for (const refused of await supposeAllocations(session, books, admitted, [])) {
    const { entry } = entered.find((one) => one.kind === Allocation && keyOf(one.entry) === keyOf(refused)) ?? {};
    if (entry) entry.obstacle ??= refused.message;
  }
}

function redundancyOf(fleet: Fleet, before: Shortfall[]): Redundancy {
  if (fleet.policy.mode === "Ignore") return { state: "Ignored", message: "N+1 is switched off in the Cluster" };
  const after = fleet.shortfalls();
  if (after.length === 0) return { state: "Holds", message: "N+1 holds" };
  const lack = (shortfalls: Shortfall[]) => shortfalls.reduce((sum, { unplaced }) => sum + unplaced.length, 0);
  return lack(after) > lack(before)
    ? { state: "Broken", message: `N+1 would not hold: ${describeShortfalls(after)}` }
    : { state: "StillShort", message: `N+1 does not hold now either: ${describeShortfalls(after)}` };
}
