// Numbers and layouts from libvirt's remote_protocol.x and qemu_protocol.x, which only ever grow.
import { parameters } from "./parameters.ts";
import { array, type Codec, ignored, int, opaque, optional, string, struct, uhyper, uint, uuid } from "./xdr.ts";

export const Program = { remote: 0x20008086, qemu: 0x20008087, keepalive: 0x6b656570 } as const;
export const Keepalive = { ping: 1, pong: 2 } as const;

export interface Procedure<Args, Result> {
  /** The function of libvirt's C API, for messages. */
  name: string;
  program: number;
  number: number;
  args: Codec<Args>;
  result: Codec<Result>;
}

function procedure<Args, Result>(
  name: string,
  number: number,
  args: Codec<Args>,
  result: Codec<Result>,
  program: number = Program.remote,
): Procedure<Args, Result> {
  return { name, program, number, args, result };
}

const nothing = ignored(0);
const domain = struct({ name: string, uuid, id: int });

/** libvirtd finds a domain by its UUID alone, and uses the name that it is sent only in messages. */
const byUuid: Codec<string> = {
  write: (value) => domain.write({ name: value, uuid: value, id: -1 }),
  read: (cursor) => domain.read(cursor).uuid,
};
const secret = struct({ uuid, usageType: int, usage: string });
const flagged = struct({ uuid: byUuid, flags: uint });
const device = struct({ uuid: byUuid, xml: string, flags: uint });
const hypervisor = {
  emulator: optional(string),
  arch: optional(string),
  machine: optional(string),
  domainType: optional(string),
};

export const procedures = {
  authList: procedure("AuthList", 66, nothing, array(int)),
  authPolkit: procedure("AuthPolkit", 70, nothing, nothing),
  open: procedure("virConnectOpen", 1, struct({ uri: optional(string), flags: uint }), nothing),
  close: procedure("virConnectClose", 2, nothing, nothing),
  subscribe: procedure(
    "virConnectDomainEventRegisterAny",
    316,
    struct({ event: int, only: optional(byUuid) }),
    nothing,
  ),

  capabilities: procedure("virConnectGetCapabilities", 7, nothing, string),
  domainCapabilities: procedure("virConnectGetDomainCapabilities", 342, struct({ ...hypervisor, flags: uint }), string),
  baselineCpu: procedure(
    "virConnectBaselineHypervisorCPU",
    394,
    struct({ ...hypervisor, cpus: array(string), flags: uint }),
    string,
  ),
  libvirtVersion: procedure("virConnectGetLibVersion", 157, nothing, uhyper),
  hypervisorVersion: procedure("virConnectGetVersion", 4, nothing, uhyper),
  // The model is 32 chars, and XDR gives each char four bytes.
  nodeInfo: procedure("virNodeGetInfo", 6, nothing, struct({ model: ignored(128), memoryKiB: uhyper, cpus: int })),

  list: procedure("virConnectListAllDomains", 273, struct({ needResults: int, flags: uint }), array(domain)),
  lookUp: procedure("virDomainLookupByUUID", 24, uuid, domain),
  state: procedure("virDomainGetState", 212, flagged, struct({ state: int, reason: int })),
  isPersistent: procedure("virDomainIsPersistent", 151, byUuid, int),
  autostart: procedure("virDomainGetAutostart", 15, byUuid, int),
  xml: procedure("virDomainGetXMLDesc", 14, flagged, string),

  define: procedure("virDomainDefineXML", 11, string, nothing),
  undefine: procedure("virDomainUndefineFlags", 231, flagged, nothing),
  setAutostart: procedure("virDomainSetAutostart", 29, struct({ uuid: byUuid, on: int }), nothing),
  setMetadata: procedure(
    "virDomainSetMetadata",
    264,
    struct({
      uuid: byUuid,
      type: int,
      text: optional(string),
      key: optional(string),
      uri: optional(string),
      flags: uint,
    }),
    nothing,
  ),
  start: procedure("virDomainCreateWithFlags", 196, flagged, nothing),
  shutDown: procedure("virDomainShutdownFlags", 258, flagged, nothing),
  destroy: procedure("virDomainDestroyFlags", 234, flagged, nothing),
  suspend: procedure("virDomainSuspend", 34, byUuid, nothing),
  resume: procedure("virDomainResume", 28, byUuid, nothing),

  attachDevice: procedure("virDomainAttachDeviceFlags", 160, device, nothing),
  detachDevice: procedure("virDomainDetachDeviceFlags", 161, device, nothing),
  updateDevice: procedure("virDomainUpdateDeviceFlags", 174, device, nothing),
  resizeDisk: procedure(
    "virDomainBlockResize",
    251,
    struct({ uuid: byUuid, path: string, size: uhyper, flags: uint }),
    nothing,
  ),
  diskInfo: procedure(
    "virDomainGetBlockInfo",
    194,
    struct({ uuid: byUuid, path: string, flags: uint }),
    struct({ allocation: uhyper, capacity: uhyper }),
  ),
  limitDisk: procedure(
    "virDomainSetBlockIoTune",
    252,
    struct({ uuid: byUuid, disk: string, parameters, flags: uint }),
    nothing,
  ),
  defineSecret: procedure("virSecretDefineXML", 142, struct({ xml: string, flags: uint }), secret),
  setSecret: procedure("virSecretSetValue", 144, struct({ secret, value: opaque, flags: uint }), nothing),
  openConsole: procedure(
    "virDomainOpenConsole",
    201,
    struct({ uuid: byUuid, alias: optional(string), flags: uint }),
    nothing,
  ),
  migrate: procedure(
    "virDomainMigrateToURI3",
    305,
    struct({ uuid: byUuid, daemon: optional(string), parameters, cookie: string, flags: uint }),
    nothing,
  ),
  beginBackup: procedure(
    "virDomainBackupBegin",
    421,
    struct({ uuid: byUuid, xml: string, checkpoint: optional(string), flags: uint }),
    nothing,
  ),
  jobStats: procedure("virDomainGetJobStats", 298, flagged, struct({ type: int, stats: parameters })),
  allStats: procedure(
    "virConnectGetAllDomainStats",
    344,
    struct({ only: array(byUuid), groups: uint, flags: uint }),
    array(struct({ domain, stats: parameters })),
  ),
  abortJob: procedure("virDomainAbortJob", 164, byUuid, nothing),
  guestAgent: procedure(
    "virDomainQemuAgentCommand",
    3,
    struct({ uuid: byUuid, command: string, timeoutSeconds: int, flags: uint }),
    optional(string),
    Program.qemu,
  ),
};

/** The last call of a migration, from the old libvirtd to the new one. */
export const FINISH_MIGRATION = 306;

/** The front of an error reply. */
export const failure = struct({ code: int, origin: int, message: optional(string) });

/** The front that all domain events share. */
export const domainEvent = struct({ subscription: int, uuid: byUuid });

export const LIFECYCLE_MESSAGE = 318;
export const lifecycleEvent = struct({ subscription: int, uuid: byUuid, event: int, detail: int });
/** From virDomainEventType and virDomainEventShutdownDetailType. */
export const Lifecycle = { started: 2, shutdown: 6, byHost: 2 } as const;

/** virDomainMetadataType. */
export const DESCRIPTION = 0;

export const Auth = { none: 0, polkit: 2 } as const;

export const DomainEvent = {
  lifecycle: 0,
  trayChange: 10,
  deviceRemoved: 15,
  deviceAdded: 19,
  deviceRemovalFailed: 22,
  metadataChange: 23,
} as const;

/** From libvirt-domain.h. */
export const Flags = {
  xml: { live: 0, stored: 2, migratable: 8 },
  baseline: { expandFeatures: 1 },
  migrate: { live: 1, peerToPeer: 2, persist: 8, paused: 32, copyDisks: 64, abortOnError: 4096, autoConverge: 8192 },
  jobStats: { completed: 1 },
  statsGroups: { cpu: 2, balloon: 4, vcpu: 8, interface: 16, block: 32 },
  allStats: { active: 1, noWait: 2 ** 29 },
  undefine: { managedSave: 1, snapshotsMetadata: 2, keepNvram: 8, checkpointsMetadata: 16 },
  start: { paused: 1, forceBoot: 8 },
  shutDown: { acpiPowerButton: 1 },
  device: { live: 1, force: 4 },
  resize: { bytes: 1 },
  console: { force: 1 },
} as const;
