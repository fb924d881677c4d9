// The answers of the `usage` streams.

/** What a guest used in the seconds before `time`. */
export interface UsageSample {
  time: string;
  /** 1000 is one CPU that is fully busy. */
  cpuMillis: number;
  /** Resident on the node, QEMU's own included. It does not fall when the guest frees memory. */
  memoryBytes: number;
  diskReadBytesPerSecond: number;
  diskWriteBytesPerSecond: number;
  networkReceiveBytesPerSecond: number;
  networkTransmitBytesPerSecond: number;
}

export interface VirtualMachineUsage {
  intervalSeconds: number;
  /** The oldest first. */
  samples: UsageSample[];
}

/** The newest sample of each guest on a node. */
export interface NodeGuestsUsage {
  virtualMachines: { namespace: string; name: string; sample: UsageSample }[];
}
