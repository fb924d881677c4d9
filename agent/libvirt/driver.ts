import { Daemon, type DaemonOptions } from "./daemon.ts";
import { type Domain, type DomainState, ErrorCode, type Libvirt, LibvirtError, REASONS } from "./libvirt.ts";
import { jobOf, migrationArguments } from "./migration.ts";
import { DESCRIPTION, Flags, procedures } from "./procedures.ts";
import { type Statistics, totalsOf } from "./statistics.ts";

/** How long libvirt waits for the guest agent's answer to one command. */
const GUEST_AGENT_SECONDS = 10;

const Q35 = { emulator: undefined, arch: "x86_64", machine: "q35" };

/** Connects at the first call, and again at the first call after libvirtd has restarted. */
export function connectLibvirt(options: DaemonOptions): Libvirt & Statistics {
  const daemon = new Daemon(options);
  const { live, force } = Flags.device;
  const { managedSave, snapshotsMetadata, checkpointsMetadata, keepNvram } = Flags.undefine;

  return {
    capabilities: () => daemon.quick(procedures.capabilities, undefined),
    domainCapabilities: (domainType) => daemon.quick(procedures.domainCapabilities, { ...Q35, domainType, flags: 0 }),
    expandCpu: (domainType, xml) =>
      daemon.quick(procedures.baselineCpu, { ...Q35, domainType, cpus: [xml], flags: Flags.baseline.expandFeatures }),
    async versions() {
      const [libvirt, qemu] = await Promise.all([
        daemon.quick(procedures.libvirtVersion, undefined),
        daemon.quick(procedures.hypervisorVersion, undefined),
      ]);
      return { libvirt: dotted(libvirt), qemu: dotted(qemu) };
    },
    async nodeInfo() {
      const { cpus, memoryKiB } = await daemon.quick(procedures.nodeInfo, undefined);
      return { cpus, memoryBytes: Number(memoryKiB) * 1024 };
    },

    async list() {
      const domains = await daemon.quick(procedures.list, { needResults: 1, flags: 0 });
      return domains.map(({ uuid, name }) => ({ uuid, name }));
    },
    find: (uuid) => find(daemon, uuid),
    xml: (uuid, which) => daemon.quick(procedures.xml, { uuid, flags: Flags.xml[which] }),

    // Whatever takes a domain's job lock is slow: it may wait 30 s for the job before it.
    define: (xml) => daemon.slow("change", procedures.define, xml),
    undefine: (uuid) =>
      daemon.slow("change", procedures.undefine, {
        uuid,
        flags: managedSave | snapshotsMetadata | checkpointsMetadata | keepNvram,
      }),
    setAutostart: (uuid, on) => daemon.slow("change", procedures.setAutostart, { uuid, on: Number(on) }),
    setDescription: (uuid, text) =>
      daemon.slow("change", procedures.setMetadata, {
        uuid,
        type: DESCRIPTION,
        text: text || undefined,
        key: undefined,
        uri: undefined,
        flags: live,
      }),
    start: (uuid, { paused }) =>
      daemon.slow("change", procedures.start, {
        uuid,
        flags: Flags.start.forceBoot | (paused ? Flags.start.paused : 0),
      }),
    pressPowerButton: (uuid) =>
      daemon.slow("change", procedures.shutDown, { uuid, flags: Flags.shutDown.acpiPowerButton }),
    powerOff: (uuid) => daemon.slow("power-off", procedures.destroy, { uuid, flags: 0 }),
    pause: (uuid) => daemon.slow("change", procedures.suspend, uuid),
    resume: (uuid) => daemon.slow("change", procedures.resume, uuid),

    attachDevice: (uuid, xml) => daemon.slow("change", procedures.attachDevice, { uuid, xml, flags: live }),
    detachDevice: (uuid, xml) => daemon.slow("change", procedures.detachDevice, { uuid, xml, flags: live }),
    updateDevice: (uuid, xml) => daemon.slow("change", procedures.updateDevice, { uuid, xml, flags: live | force }),
    resizeDisk: async (uuid, path, bytes) =>
      daemon.slow("change", procedures.resizeDisk, { uuid, path, size: BigInt(bytes), flags: Flags.resize.bytes }),
    diskBytes: async (uuid, path) =>
      Number((await daemon.slow("change", procedures.diskInfo, { uuid, path, flags: 0 })).capacity),
    limitDisk(uuid, disk, { iops, bytes }) {
      const parameters = { total_iops_sec: BigInt(iops), total_bytes_sec: BigInt(bytes) };
      return daemon.slow("change", procedures.limitDisk, { uuid, disk, parameters, flags: live });
    },
    async defineSecret(xml, value) {
      const secret = await daemon.quick(procedures.defineSecret, { xml, flags: 0 });
      await daemon.quick(procedures.setSecret, { secret, value, flags: 0 });
    },

    migrate: (uuid, route) => daemon.slow("migrate", procedures.migrate, migrationArguments(uuid, route)),
    beginBackup: (uuid, xml) =>
      daemon.slow("change", procedures.beginBackup, { uuid, xml, checkpoint: undefined, flags: 0 }),
    async job(uuid, which) {
      const flags = which === "completed" ? Flags.jobStats.completed : 0;
      return jobOf(await daemon.slow("job", procedures.jobStats, { uuid, flags }));
    },
    abortJob: (uuid) => daemon.slow("power-off", procedures.abortJob, uuid),
    async readings() {
      const groups = Object.values(Flags.statsGroups).reduce<number>((all, group) => all | group, 0);
      const flags = Flags.allStats.active | Flags.allStats.noWait;
      const records = await daemon.slow("stats", procedures.allStats, { only: [], groups, flags });
      return records.map(({ domain: { uuid, id }, stats }) => ({ uuid, id, totals: totalsOf(stats) }));
    },

    async guestAgent(uuid, command) {
      const args = { uuid, command: JSON.stringify(command), timeoutSeconds: GUEST_AGENT_SECONDS, flags: 0 };
      // libvirt has parsed the answer, turned an "error" into one of its own, and written the rest out again.
      const answer: { return?: unknown } = JSON.parse((await daemon.toGuest(procedures.guestAgent, args)) ?? "{}");
      return answer.return;
    },
    openConsole: (uuid) =>
      daemon.stream(procedures.openConsole, { uuid, alias: undefined, flags: Flags.console.force }),

    watch: (changed) => daemon.watch(changed),
    close: () => daemon.close(),
  };
}

async function find(daemon: Daemon, uuid: string): Promise<Domain | undefined> {
  try {
    const [{ name }, state, persistent, autostart] = await Promise.all([
      daemon.quick(procedures.lookUp, uuid),
      daemon.quick(procedures.state, { uuid, flags: 0 }),
      daemon.quick(procedures.isPersistent, uuid),
      daemon.quick(procedures.autostart, uuid),
    ]);
    const told = stateOf(uuid, state);
    const signalled = told.state === "ShutOff" && told.reason === "shutdown" && daemon.signalled.has(uuid);
    const known: DomainState = signalled ? { state: "ShutOff", reason: "destroyed" } : told;
    return { uuid, name, ...known, persistent: persistent !== 0, autostart: autostart !== 0 };
  } catch (error) {
    if (error instanceof LibvirtError && error.code === ErrorCode.noDomain) return undefined;
    throw error;
  }
}

/** virDomainState. QEMU's driver never reports 0 (no state) or 2 (blocked). */
const STATES: Record<number, DomainState["state"]> = {
  1: "Running",
  3: "Paused",
  4: "ShuttingDown",
  5: "ShutOff",
  6: "Crashed",
  7: "Suspended",
};

function stateOf(uuid: string, numbers: { state: number; reason: number }): DomainState {
  const state = STATES[numbers.state];
  if (!state)
    throw new Error(`domain ${uuid} is in state ${numbers.state}, which is unknown. See: virsh domstate ${uuid}`);
  // Newer versions of libvirt add reasons.
  return { state, reason: REASONS[state][numbers.reason] ?? "unknown" } as DomainState;
}

/** libvirt packs a version as major * 1,000,000 + minor * 1,000 + release. */
const dotted = (version: bigint) => `${version / 1_000_000n}.${(version / 1000n) % 1000n}.${version % 1000n}`;
