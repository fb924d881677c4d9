import { json, text } from "node:stream/consumers";
import { readDefinition } from "../../agent/domains/observe.ts";
import { waitOut } from "../../lab/wait.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { isCurrent, isReady, verdictOf } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { GUEST_AGENT_NOT_READY, type GuestCommandResult } from "../../resources/guest-command.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { ApiError, isApiError } from "../../runtime/api-error.ts";
import { type Client, type MergePatch, pathOf } from "../../runtime/client.ts";
import { minutes, sleep, systemClock } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import type { TestLab } from "./lab.ts";

export type Spec = NonNullable<Manifest<VirtualMachine>["spec"]>;

/** Boots `tiny`. */
export const TINY: Spec = { memory: "128Mi", disks: [{ name: "root", image: "tiny" }] };
/** Idles in its firmware at next to no cost, for tests to which the domain is enough. */
export const EMPTY: Spec = { memory: "32Mi", interfaces: [], lifecycle: { gracePeriod: "0s" } };

/** One VM of a test, as the API, libvirt and the guest itself see it. */
export class Guest {
  readonly name: string;
  readonly namespace: string;
  readonly domain: string;
  readonly #lab: TestLab;

  constructor(lab: TestLab, namespace: string, name: string) {
    this.#lab = lab;
    this.name = name;
    this.namespace = namespace;
    this.domain = `${namespace}_${name}`;
  }

  async create(spec: Spec): Promise<this> {
    await this.#lab.client.create(VirtualMachine, { metadata: { name: this.name, namespace: this.namespace }, spec });
    return this;
  }

  get(): Promise<VirtualMachine> {
    return this.#lab.client.get(VirtualMachine, this);
  }

  async instance(): Promise<VirtualMachineInstance> {
    const { instance = "" } = (await this.get()).status;
    return this.#lab.client.get(VirtualMachineInstance, { name: instance, namespace: this.namespace });
  }

  async change(spec: MergePatch<VirtualMachine["spec"]>): Promise<void> {
    await this.#lab.client.patch(VirtualMachine, this, { spec });
  }

  /** Waits until Skerry has acted on the VM's present spec, and `done` holds. */
  async until(done: (vm: VirtualMachine) => boolean): Promise<VirtualMachine> {
    const { generation } = (await this.get()).metadata;
    const seen = (vm: VirtualMachine) => vm.metadata.generation >= generation && isCurrent(vm);
    return waitFor(this.#lab.client, VirtualMachine, this, (vm) => seen(vm) && done(vm));
  }

  /** Waits until it is as declared, in that run or a later one. */
  ready(run = 0): Promise<VirtualMachine> {
    return this.until((vm) => isReady(vm) && (vm.status.run ?? 0) >= run);
  }

  /** Waits until it gives that reason for not being ready, and resolves to the message. */
  async held(reason: string): Promise<string> {
    return verdictOf(await this.until((vm) => verdictOf(vm).reason === reason)).message;
  }

  plugin(command: string, ...args: string[]): Promise<string> {
    return this.#lab.kubectlOk(["skerry", "-n", this.namespace, command, this.name, ...args]);
  }

  virsh(command: string, ...args: string[]): Promise<string> {
    return this.#lab.virsh(command, this.domain, ...args);
  }

  async definition(...flags: string[]) {
    return readDefinition(await this.virsh("dumpxml", ...flags));
  }

  /** How often `tiny` has finished booting. Its guest agent answers earlier, when it may have no address yet. */
  async boots(): Promise<number> {
    return (await this.#serialLog()).match(/guest ready/g)?.length ?? 0;
  }

  async #serialLog(): Promise<string> {
    return text(await this.#lab.client.send({ method: "GET", path: pathOf(VirtualMachine, this, "log") }));
  }

  /** Runs a script in the guest once that has booted. Resolves to its trimmed output, and throws when it fails. */
  async sh(script: string): Promise<string> {
    const path = pathOf(VirtualMachine, this, "exec");
    const request = { method: "POST", path, body: { command: ["sh", "-ec", script] }, patience: minutes(3) } as const;
    const deadline = systemClock.elapsed() + minutes(3);
    for (; ; await sleep(systemClock, 250)) {
      const answer = await this.#lab.client.send(request).catch(async (error) => {
        if (isApiError(error, "GuestNotRunning"))
          error.message += `\nIts last words:\n${(await this.#serialLog().catch(String)).slice(-3000)}`;
        if (!isApiError(error, GUEST_AGENT_NOT_READY) || systemClock.elapsed() > deadline) throw error;
      });
      if (!answer) continue;
      const { exitCode, stdout, stderr } = (await json(answer)) as GuestCommandResult;
      if (exitCode !== 0) throw new Error(`${this.name}: ${script}: ${Buffer.from(stderr, "base64")}`);
      return Buffer.from(stdout, "base64").toString().trim();
    }
  }

  /** Ends the guest's present boot from inside. The guest may be gone before it can say that the command ran. */
  async end(command: "poweroff" | "reboot" | "crash"): Promise<void> {
    await this.sh("true");
    await this.sh(command).catch((error) => {
      if (!(error instanceof ApiError)) throw error;
    });
  }

  bootId(): Promise<string> {
    return this.sh("cat /proc/sys/kernel/random/boot_id");
  }

  /** Deletes it without a wait for the guest, and resolves when it is gone. */
  async destroy(): Promise<void> {
    const { client } = this.#lab;
    try {
      await this.change({ lifecycle: { gracePeriod: "0s" } });
      await client.delete(VirtualMachine, this);
    } catch (error) {
      // One that the test has deleted can go at any moment.
      if (!isApiError(error, "NotFound")) throw error;
    }
    await waitOut(minutes(2), async () => {
      const vm = await client.find(VirtualMachine, this);
      return vm && `${this.name} is still there: ${verdictOf(vm).message}`;
    });
  }
}

export const createNamespace = (client: Client, name: string) => client.create(Namespace, { metadata: { name } });

/** Deletes a namespace without a wait for its guests, and resolves when it is gone. */
export async function clearNamespace(lab: TestLab, namespace: string): Promise<void> {
  const { items } = await lab.client.list(VirtualMachine, { namespace });
  const hurry = { spec: { lifecycle: { gracePeriod: "0s" } } };
  await Promise.allSettled(items.map(({ metadata }) => lab.client.patch(VirtualMachine, metadata, hurry)));
  await lab.kubectlOk(["delete", "namespace", namespace]);
}
