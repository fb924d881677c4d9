import { expect, it } from "vitest";
import type { Command } from "../../agent/ceph/rados.ts";
import { ask, type MapOsd } from "../../agent/ceph/steward/survey.ts";
import { type Clock, minutes } from "../../runtime/clock.ts";
import { until } from "./until.ts";

/** A Ceph that is whole, and two of its nodes. */
export interface CephRig {
  /** From a node that is not the victim. */
  send(command: Command): Promise<string>;
  clock: Clock;
  /** The victim's address on the storage network. */
  address: string;
  /** False only where Ceph refuses the write. */
  canWrite(node: "victim" | "bystander"): boolean | Promise<boolean>;
}

interface OsdMap {
  epoch: number;
  osds: MapOsd[];
  blocklist: Record<string, string>;
}

const DAY = minutes(24 * 60);

const dump = (rig: CephRig) => ask<OsdMap>(rig, { prefix: "osd dump" });
const entryOf = ({ address }: CephRig) => `${address}:0/0`;
const blocklist = (rig: CephRig, blocklistop: "add" | "rm", more?: object) =>
  rig.send({ prefix: "osd blocklist", blocklistop, addr: entryOf(rig), ...more });
const timeLeft = async (rig: CephRig) => Date.parse((await dump(rig)).blocklist[entryOf(rig)] ?? "") - rig.clock.now();
const untilWhole = (rig: CephRig) =>
  until(rig.clock, "all OSDs are up", async () => (await dump(rig)).osds.every(({ up }) => up));

async function allKnow(rig: CephRig, epoch: number): Promise<boolean> {
  for (const { osd } of (await dump(rig)).osds.filter(({ up }) => up)) {
    await rig.send({ to: osd, prefix: "get_latest_osdmap" });
    if ((await ask<{ newest_map: number }>(rig, { to: osd, prefix: "status" })).newest_map < epoch) return false;
  }
  return true;
}

/** Leaves Ceph whole, whatever becomes of `test`. */
async function whileBlocked(rig: CephRig, terms: object, test: () => Promise<void>): Promise<void> {
  await blocklist(rig, "add", terms);
  try {
    await test();
  } finally {
    await blocklist(rig, "rm");
    await untilWhole(rig);
  }
}

/** What a fence of storage relies on in Ceph. */
export function cephFencingContract(start: () => CephRig | Promise<CephRig>): void {
  it("refuses an address, and no other, from when all OSDs know of its entry until that is removed", async () => {
    const rig = await start();
    expect(await rig.canWrite("victim")).toBe(true);
    const before = await dump(rig);
    await whileBlocked(rig, {}, async () => {
      const { epoch } = await dump(rig);
      expect(epoch).toBeGreaterThan(before.epoch);
      await until(rig.clock, "all OSDs know of the entry", () => allKnow(rig, epoch));
      expect(await rig.canWrite("victim")).toBe(false);
      expect(await rig.canWrite("bystander")).toBe(true);
    });
    expect((await dump(rig)).blocklist).not.toHaveProperty([entryOf(rig)]);
    await until(rig.clock, "the victim writes again", () => rig.canWrite("victim"));
  });

  it("lets an entry expire after an hour unless it is made for longer, and never prolongs one", async () => {
    const rig = await start();
    // The number needs a fraction.
    const tenYears = { expire: (3650 * DAY) / 1000 + 0.5 };
    await whileBlocked(rig, {}, async () => {
      await blocklist(rig, "add", tenYears);
      expect(Math.round((await timeLeft(rig)) / minutes(60))).toBe(1);
    });
    await whileBlocked(rig, tenYears, async () => {
      expect(Math.round((await timeLeft(rig)) / DAY)).toBe(3650);
    });
  });

  it("takes the removal of an entry that is not there for done", async () => {
    await expect(blocklist(await start(), "rm")).resolves.toBeDefined();
  });

  it("has a living OSD that is marked down come back by itself", async () => {
    const rig = await start();
    const { epoch, osds } = await dump(rig);
    await rig.send({ prefix: "osd down", ids: [`${osds[0]?.osd}`], definitely_dead: false });
    await untilWhole(rig);
    expect((await dump(rig)).epoch).toBeGreaterThanOrEqual(epoch + 2);
  });
}
