import {
  ErrorCode,
  type Job,
  type Libvirt,
  LibvirtError,
  LibvirtTimeout,
  LibvirtUnreachable,
  type MigrationRoute,
} from "../../agent/libvirt/libvirt.ts";
import { Gi } from "../../resources/values/size.ts";
import { type Duration, seconds, sleep } from "../../runtime/clock.ts";
import type { Process } from "../engine/process.ts";
import { type Hypervisor, invalid } from "./hypervisor.ts";

const SOCKET = "/run/libvirt/libvirt-sock";
const QUICK = seconds(10);
const SLOW = seconds(60);

const CAPABILITIES =
  "<capabilities><guest><arch name='x86_64'><machine>pc-q35-7.2</machine><domain type='kvm'/></arch></guest></capabilities>";

const JOB: Job = {
  sent: 2 ** 28,
  remaining: 2 ** 28,
  countsMemory: true,
  downtime: 0,
  throttle: 0,
  backup: false,
  succeeded: false,
};

/** Every disk has this size. */
export const DISK_BYTES = Gi;

/** One process's connection to its node's libvirtd. A call goes on there when its caller has died or given up. */
export function libvirtOf(
  process: Process,
  hypervisor: Hypervisor,
  migrate: (daemon: Process, uuid: string, route: MigrationRoute) => Promise<void>,
): Libvirt {
  const { dice } = process.world;

  const call = <T>(deadline: Duration, act: (daemon: Process) => T | Promise<T>) =>
    new Promise<T>((resolve, reject) => {
      const { daemon } = hypervisor;
      if (!daemon) return process.post(1, () => reject(new LibvirtUnreachable(SOCKET, "it is not running")));
      const settle = (outcome: () => void) => {
        cancel();
        release();
        process.post(dice.between(0, 1), outcome);
      };
      const cancel = process.clock.after(deadline, () => reject(new LibvirtTimeout(SOCKET, "did not answer")));
      const release = daemon.onEnd(() => settle(() => reject(new LibvirtUnreachable(SOCKET, "it hung up"))));
      daemon.post(dice.between(0, 1), async () => {
        try {
          const result = await act(daemon);
          settle(() => resolve(result));
        } catch (error) {
          settle(() => reject(error));
        }
      });
    });
  const ask = <T>(act: () => T) => call(QUICK, act);
  const change = (act: (daemon: Process) => void | Promise<void>, deadline = SLOW) => {
    process.step();
    return call(deadline, act);
  };
  /** What needs a domain's job lock waits for a start that is under way. */
  const locked = (uuid: string, act: () => void) =>
    change(async (daemon) => {
      while (hypervisor.get(uuid).now.reason === "starting-up") await sleep(daemon.clock, 50);
      act();
    });
  const outside = (what: string) => async (): Promise<never> => {
    process.world.fail("Crash", `the agent called libvirt's ${what}, which has no model`);
    throw new LibvirtError(ErrorCode.internal, `${what} is not supported`);
  };

  return {
    capabilities: () => ask(() => CAPABILITIES),
    domainCapabilities: () => ask(() => "<domainCapabilities/>"),
    expandCpu: () => ask(() => "<cpu/>"),
    versions: () => ask(() => ({ libvirt: "9.0.0", qemu: "7.2.0" })),
    nodeInfo: () => ask(() => ({ cpus: 8, memoryBytes: 33 * Gi })),
    list: () => ask(() => [...hypervisor.domains.values()].map(({ uuid, name }) => ({ uuid, name }))),
    find: (uuid) =>
      ask(() => {
        const domain = hypervisor.domains.get(uuid);
        return domain && { uuid, name: domain.name, ...domain.now, persistent: !!domain.stored, autostart: false };
      }),
    xml: (uuid, which) =>
      ask(() => {
        const { guest, stored } = hypervisor.get(uuid);
        const xml = (which === "stored" ? (stored ?? guest?.xml) : (guest?.xml ?? stored)) ?? "";
        return xml.replace('machine="q35"', 'machine="pc-q35-7.2"');
      }),
    define: (xml) => change(() => hypervisor.define(xml)),
    undefine: (uuid) => locked(uuid, () => hypervisor.undefine(uuid)),
    start: (uuid, { paused }) => change((daemon) => hypervisor.start(daemon, uuid, paused)),
    pressPowerButton: (uuid) => locked(uuid, () => hypervisor.pressPowerButton(uuid)),
    powerOff: (uuid) =>
      change(async (daemon) => {
        const domain = hypervisor.active(uuid);
        const { guest } = domain;
        await sleep(daemon.clock, dice.spread(10, 2000));
        if (domain.guest === guest) hypervisor.end(domain, "destroyed");
      }),
    pause: (uuid) =>
      locked(uuid, () => {
        const domain = hypervisor.active(uuid);
        if (domain.now.state === "Running") hypervisor.set(domain, { state: "Paused", reason: "user" });
      }),
    resume: (uuid) =>
      locked(uuid, () => {
        const domain = hypervisor.active(uuid);
        if (domain.now.state === "Running") throw invalid("domain is already running");
        if (domain.guest.job || domain.guest.incoming) {
          throw new LibvirtError(ErrorCode.operationTimeout, "cannot acquire state change lock");
        }
        hypervisor.set(domain, { state: "Running", reason: "unpaused" });
      }),
    diskBytes: (uuid) => ask(() => hypervisor.get(uuid) && DISK_BYTES),
    defineSecret: () => ask(() => {}),
    migrate: (uuid, route) => change((daemon) => migrate(daemon, uuid, route), Number.POSITIVE_INFINITY),
    job: (uuid, which) =>
      ask(() => {
        if (which === "current") return hypervisor.active(uuid).guest.job && JOB;
        return hypervisor.get(uuid).now.reason === "migrated" ? { ...JOB, remaining: 0, succeeded: true } : undefined;
      }),
    abortJob: (uuid) =>
      change(() => {
        const { job } = hypervisor.active(uuid).guest;
        if (!job) throw invalid("no job is active on the domain");
        job.aborted = true;
      }),
    watch(changed) {
      const watcher = (uuid: string | undefined) => process.post(1, () => changed(uuid));
      hypervisor.watchers.add(watcher);
      process.onEnd(() => hypervisor.watchers.delete(watcher));
    },
    close() {},

    setAutostart: outside("setAutostart"),
    setDescription: outside("setDescription"),
    attachDevice: outside("attachDevice"),
    detachDevice: outside("detachDevice"),
    updateDevice: outside("updateDevice"),
    resizeDisk: outside("resizeDisk"),
    limitDisk: outside("limitDisk"),
    beginBackup: outside("beginBackup"),
    guestAgent: outside("guestAgent"),
    openConsole: outside("openConsole"),
  };
}
