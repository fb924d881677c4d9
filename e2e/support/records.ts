import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect } from "vitest";
import { logFile } from "../../agent/domains/setting.ts";
import { Fence } from "../../resources/fence.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { minutes, systemClock } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import type { Guest, Spec } from "./guests.ts";
import type { TestLab, TestNode } from "./lab.ts";
import { until } from "./until.ts";

const BLOCKS_PER_BOOT = 2048;

export const RECORDING: Spec = {
  memory: "128Mi",
  disks: [
    { name: "root", image: "tiny" },
    { name: "records", size: "128Mi" },
  ],
};

/** One boot of a guest that writes numbered records to its second disk, and tells its console of each that is synced. */
export class Records {
  readonly node: TestNode;
  readonly #run: number;
  readonly #image: string;
  readonly #log: string;

  private constructor(node: TestNode, run: number, image: string, uuid: string) {
    this.node = node;
    this.#run = run;
    this.#image = image;
    this.#log = logFile(join(node.dataDir, "agent"), uuid);
  }

  /** Resolves once some are synced. Each run of the VM has a part of the disk to itself. */
  static async begin(lab: TestLab, guest: Guest): Promise<Records> {
    const { run, nodeName, uuid, attachments = [] } = (await guest.instance()).spec;
    const image = attachments.find(({ volume }) => volume.endsWith(".records"))?.rbd?.image ?? "";
    const write = `echo record ${run} $n | dd of=/dev/vdb bs=4096 seek=$((${run * BLOCKS_PER_BOOT} + n)) conv=sync,fsync`;
    const tell = (what: string) => `echo "${what} ${run} $n." >/dev/ttyS0`;
    const once = `if ${write}; then ${tell("synced")}; n=$((n + 1)); else ${tell("failed")}; fi; sleep 0.2`;
    await guest.sh(`(n=0; while [ $n -lt ${BLOCKS_PER_BOOT} ]; do ${once}; done) </dev/null >/dev/null 2>&1 &`);
    const records = new Records(lab.node(nodeName), run, image, uuid);
    await records.progress();
    return records;
  }

  /** How many the guest has been told are safe. */
  async synced(): Promise<number> {
    return (await this.#told("synced")).reduce((most, number) => Math.max(most, number + 1), 0);
  }

  /** How many of its writes were refused. */
  async failures(): Promise<number> {
    return (await this.#told("failed")).length;
  }

  async progress(): Promise<void> {
    const before = await this.synced();
    await until(systemClock, "the guest syncs further records", async () => (await this.synced()) > before + 1);
  }

  /** The numbers that are in Ceph, as another node reads them. */
  async stored(reader: TestNode): Promise<number[]> {
    const disk = await reader.exec(
      "bash",
      "-o",
      "pipefail",
      "-c",
      `rbd export --no-progress ${this.#image} - | tr -d '\\0'`,
    );
    return [...disk.matchAll(new RegExp(`record ${this.#run} (\\d+)`, "g"))].map(([, number]) => Number(number));
  }

  async #told(what: string): Promise<number[]> {
    const log = await readFile(this.#log, "latin1");
    return [...log.matchAll(new RegExp(`${what} ${this.#run} (\\d+)\\.`, "g"))].map(([, number]) => Number(number));
  }
}

/** Brings a fault about on a writing guest's node, and holds Skerry to all that it promises of any failover. */
export async function survive(
  lab: TestLab,
  guest: Guest,
  steps: {
    fault(old: Records): Promise<unknown>;
    meanwhile(fence: Fence, old: Records, heir: TestNode): Promise<unknown>;
  },
): Promise<void> {
  const old = await Records.begin(lab, guest);
  const before = await guest.get();
  const { name } = old.node;
  await steps.fault(old);
  const elsewhere = (vm: typeof before) => vm.status.phase === "Running" && vm.status.nodeName !== name;
  const after = await waitFor(lab.client, VirtualMachine, guest, elsewhere, { timeout: minutes(3) });
  const heir = lab.node(after.status.nodeName ?? "");
  const stored = await old.stored(heir);
  const synced = await old.synced();
  expect(stored.slice(0, synced)).toEqual([...Array(synced).keys()]);
  expect(await heir.virsh("domstate", guest.domain)).toBe("running");
  // The spec is what a GitSync compares, so a failover is no drift.
  expect([after.metadata.generation, after.status.uuid, after.status.interfaces]).toEqual([
    before.metadata.generation,
    before.status.uuid,
    before.status.interfaces,
  ]);

  const { lastFence } = (await lab.client.get(Node, { name })).status;
  const reference = { name: lastFence?.name ?? "" };
  const fence = await waitFor(lab.client, Fence, reference, ({ status }) => status.phase === "Recovered");
  expect(lastFence).toMatchObject({ outcome: "Fenced", proof: fence.status.proof });
  expect(fence.status.virtualMachines).toContainEqual(
    expect.objectContaining({ name: guest.name, outcome: "Restarted", nodeName: heir.name }),
  );
  await steps.meanwhile(fence, old, heir);

  await lab.healAll();
  await waitFor(lab.client, Fence, reference, ({ status }) => status.phase === "Released");
  expect(await old.node.virsh("list", "--all")).not.toContain(guest.domain);
  expect(await heir.exec("ceph", "osd", "dump")).not.toMatch(/^blocklist \S+:0\/0 /m);
  expect(await old.stored(heir)).toEqual(stored);
  expect((await guest.get()).status.run).toBe(after.status.run);
}
