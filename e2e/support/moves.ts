import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { expect } from "vitest";
import { isReady } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { EMPTY, type Guest, type Spec } from "./guests.ts";
import type { TestLab } from "./lab.ts";

export type Terms = NonNullable<Manifest<Migration>["spec"]>;

/** With a disk of 2Gi, so slow that a move stays under way until the test ends it. */
export const CRAWLING: Terms = { bandwidth: "8Mi" };
export const BULKY: Spec = { ...EMPTY, disks: [{ name: "data", size: "2Gi" }] };

/** Moves of a test's VMs, and what the nodes themselves have of them. */
export class Moves {
  readonly #lab: TestLab;

  constructor(lab: TestLab) {
    this.#lab = lab;
  }

  begin({ name, namespace }: Guest, terms: Terms = {}): Promise<Migration> {
    const metadata = { namespace, generateName: `${name}-` };
    return this.#lab.client.create(Migration, { metadata, spec: { virtualMachine: name, ...terms } });
  }

  until({ metadata }: Migration, done: (migration: Migration) => boolean): Promise<Migration> {
    return waitFor(this.#lab.client, Migration, metadata, done, { timeout: minutes(4) });
  }

  /** Resolves once bytes are flowing. */
  copying(migration: Migration): Promise<Migration> {
    return this.until(migration, (now) => isFinished(now) || Number.parseInt(now.status.transferred ?? "", 10) > 0);
  }

  finished(migration: Migration): Promise<Migration> {
    return this.until(migration, isFinished);
  }

  async run(guest: Guest, terms: Terms = {}): Promise<Migration> {
    return this.finished(await this.begin(guest, terms));
  }

  /** A node that a VM is not on. */
  async elsewhere(guest: Guest, ...besides: string[]): Promise<string> {
    const taken = [(await guest.get()).status.nodeName, ...besides];
    return this.#lab.nodes.find(({ name }) => !taken.includes(name))?.name ?? "";
  }

  /** For each node that has anything of a VM: its domain's state by libvirt, and how many Volumes' folders. */
  async traces({ domain }: Guest): Promise<Record<string, { state: string | undefined; folders: number }>> {
    const found = await Promise.all(
      this.#lab.nodes.map(async (node) => {
        const state = new RegExp(`\\s${domain} +(.+)`).exec(await node.virsh("list", "--all"))?.[1]?.trim();
        const names = await readdir(join(node.dataDir, "agent/pools/default"));
        const folders = names.filter((name) => name.startsWith(`${domain}.`)).length;
        return state || folders > 0 ? [[node.name, { state, folders }]] : [];
      }),
    );
    return Object.fromEntries(found.flat());
  }

  /** Waits until a VM has one instance and is as declared, and checks that only its node has anything of it. */
  async expectOnlyCopy(guest: Guest, trace: { state?: string | undefined; folders?: number } = {}): Promise<string> {
    const selection = { namespace: guest.namespace, fieldSelector: `spec.virtualMachine.name=${guest.name}` };
    const count = () => this.#lab.client.list(VirtualMachineInstance, selection).then(({ items }) => items.length);
    await expect.poll(count).toBe(1);
    const { nodeName = "" } = (await guest.until((vm) => isReady(vm) && vm.status.phase !== "Migrating")).status;
    const expected = { state: "running", folders: 1, ...trace };
    // The end of a run is reported first, and its domain undefined after that.
    if (!expected.state) await expect.poll(async () => (await this.traces(guest))[nodeName]?.state).toBeUndefined();
    expect(await this.traces(guest)).toEqual({ [nodeName]: expected });
    return nodeName;
  }
}
