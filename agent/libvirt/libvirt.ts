import type { Duplex } from "node:stream";

/** libvirt's reasons for each state. A reason's place in its list is its number in libvirt-domain.h. */
export const REASONS = {
  Running: [
    "unknown",
    "booted",
    "migrated",
    "restored",
    "from-snapshot",
    "unpaused",
    "migration-canceled",
    "save-canceled",
    "wakeup",
    "crashed",
    "postcopy",
    "postcopy-failed",
  ],
  Paused: [
    "unknown",
    "user",
    "migration",
    "save",
    "dump",
    "ioerror",
    "watchdog",
    "from-snapshot",
    "shutting-down",
    "snapshot",
    "crashed",
    "starting-up",
    "postcopy",
    "postcopy-failed",
  ],
  ShuttingDown: ["unknown", "user"],
  ShutOff: ["unknown", "shutdown", "destroyed", "crashed", "migrated", "saved", "failed", "from-snapshot", "daemon"],
  Crashed: ["unknown", "panicked"],
  Suspended: ["unknown"],
} as const;

type Reasons = typeof REASONS;

export type DomainState = { [State in keyof Reasons]: { state: State; reason: Reasons[State][number] } }[keyof Reasons];

export type Domain = DomainState & { uuid: string; name: string; persistent: boolean; autostart: boolean };

export interface MigrationRoute {
  /** A Unix socket that leads to the other libvirtd. */
  daemonSocket: string;
  /** Loopback ports, on which the other QEMU listens there and to which this one connects here. */
  ports: { memory: number; disks: number };
  /** The domain as it is to be there. */
  xml: string;
  /** The disks to copy, such as vda, into files that exist there. */
  copyDisks: string[];
  /** Bytes in a second. */
  bandwidth: number | undefined;
  autoConverge: boolean;
}

/** Operations and bytes in a second. Zero is no limit. */
export interface Throttle {
  iops: number;
  bytes: number;
}

/** A long job on a domain. Bytes count memory and disks, and times are in milliseconds. */
export interface Job {
  sent: number;
  remaining: number;
  /** Memory counts only once the disks are across. */
  countsMemory: boolean;
  downtime: number;
  /** The percentage by which auto-converge slows the guest. */
  throttle: number;
  /** Whether `beginBackup` began it. */
  backup: boolean;
  /** Whether it has ended, and well. */
  succeeded: boolean;
}

/** One libvirtd. Every call has a deadline, and fails with one of the errors below. */
export interface Libvirt {
  /** The host's capabilities, as XML. */
  capabilities(): Promise<string>;
  /** What a q35 guest of this type can be given, as XML. */
  domainCapabilities(domainType: "kvm" | "qemu"): Promise<string>;
  /** A guest's CPU with every feature of its model written out. */
  expandCpu(domainType: "kvm" | "qemu", xml: string): Promise<string>;
  versions(): Promise<{ libvirt: string; qemu: string }>;
  nodeInfo(): Promise<{ cpus: number; memoryBytes: number }>;
  /** Every domain, running or not, whoever made it. */
  list(): Promise<{ uuid: string; name: string }[]>;
  /** Undefined only when libvirt answers that there is no such domain. */
  find(uuid: string): Promise<Domain | undefined>;
  /** `stored` is what the next start uses, and `migratable` the live one in the form that another libvirtd takes. */
  xml(uuid: string, which: "live" | "stored" | "migratable"): Promise<string>;
  define(xml: string): Promise<void>;
  /** Keeps the NVRAM file, and clears any managed save and snapshot metadata. */
  undefine(uuid: string): Promise<void>;
  setAutostart(uuid: string, on: boolean): Promise<void>;
  /** Of the running guest. An empty text removes it. */
  setDescription(uuid: string, text: string): Promise<void>;
  /** A cold boot, which discards any managed save. */
  start(uuid: string, options: { paused: boolean }): Promise<void>;
  pressPowerButton(uuid: string): Promise<void>;
  powerOff(uuid: string): Promise<void>;
  pause(uuid: string): Promise<void>;
  resume(uuid: string): Promise<void>;
  /** Changes the running guest and not the stored definition, as do the next two. */
  attachDevice(uuid: string, xml: string): Promise<void>;
  /** Asks the guest to let go. The device may still be there when this resolves; `watch` tells when it has gone. */
  detachDevice(uuid: string, xml: string): Promise<void>;
  /** Changes a medium even when the guest has locked the tray. */
  updateDevice(uuid: string, xml: string): Promise<void>;
  /** `disk` is a file, or a name such as vda. This shrinks a disk as readily as it grows one. */
  resizeDisk(uuid: string, disk: string, bytes: number): Promise<void>;
  /** As the running guest sees it. */
  diskBytes(uuid: string, disk: string): Promise<number>;
  limitDisk(uuid: string, disk: string, limits: Throttle): Promise<void>;
  defineSecret(xml: string, value: Buffer): Promise<void>;
  /** Moves a guest, peer to peer, and leaves it paused there. It has no deadline of its own; `abortJob` ends it. */
  migrate(uuid: string, route: MigrationRoute): Promise<void>;
  /** Begins a job that copies disks, as they all are at this instant, into new files. */
  beginBackup(uuid: string, xml: string): Promise<void>;
  job(uuid: string, which: "current" | "completed"): Promise<Job | undefined>;
  abortJob(uuid: string): Promise<void>;
  /**
   * Sends a command to the QEMU guest agent, and resolves to the `return` value of its answer. Keep the command
   * within 160Ki: through libvirt 9.0, one of a few hundred Ki is never answered.
   */
  guestAgent(uuid: string, command: object): Promise<unknown>;
  /**
   * The first serial port, which must be a pty. The stream ends when the guest stops, and fails with a LibvirtError
   * when a later session takes over. The caller destroys it.
   */
  openConsole(uuid: string): Promise<Duplex>;
  /**
   * Calls back with a domain's uuid on lifecycle, device, tray and metadata events, and with undefined each time the
   * connection is made or lost, when anything may have changed. It keeps reconnecting until `close`.
   */
  watch(changed: (uuid: string | undefined) => void): void;
  close(): void;
}

/** The numbers in virterror.h that callers tell apart. */
export const ErrorCode = {
  internal: 1,
  rpc: 39,
  noDomain: 42,
  operationInvalid: 55,
  operationTimeout: 68,
  operationAborted: 78,
  agentUnresponsive: 86,
} as const;

/** libvirt answered no. */
export class LibvirtError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

/** There is no connection, or it broke. A call that was under way may or may not have taken effect. */
export class LibvirtUnreachable extends Error {
  constructor(socket: string, cause: string) {
    super(`cannot reach libvirtd at ${socket}: ${cause}. Check that it runs: systemctl status libvirtd`);
  }
}

/** No answer came in time. The call may still take effect. */
export class LibvirtTimeout extends Error {
  constructor(socket: string, what: string) {
    super(`libvirtd at ${socket} ${what}. It may be overloaded or stuck on a guest; see: journalctl -u libvirtd`);
  }
}
