/** What a guest has used since its QEMU began, and the memory that QEMU holds now. */
export interface Totals {
  cpuSeconds: number;
  memoryBytes: number;
  diskReadBytes: number;
  diskWriteBytes: number;
  diskReads: number;
  diskWrites: number;
  networkReceiveBytes: number;
  networkTransmitBytes: number;
}

export interface Reading {
  uuid: string;
  /** libvirt's number for the domain, which is new with each QEMU process. */
  id: number;
  /** Undefined while libvirt is busy with the domain, and so cannot ask its QEMU. */
  totals: Totals | undefined;
}

export interface Statistics {
  /** Of every running domain, in one call that waits for no domain's job. */
  readings(): Promise<Reading[]>;
}

export function totalsOf(stats: Record<string, unknown>): Totals | undefined {
  if (stats["balloon.rss"] === undefined) return undefined;
  const sum = (group: string, counter: string, count = `${group}.count`) =>
    Array.from({ length: Number(stats[count] ?? 0) }, (_, at) => stats[`${group}.${at}.${counter}`]).reduce<number>(
      (total, value) => total + Number(value ?? 0),
      0,
    );
  return {
    // The whole process's time comes from its cgroup. Without one there is only that of the virtual CPUs.
    cpuSeconds: Number(stats["cpu.time"] ?? sum("vcpu", "time", "vcpu.maximum")) / 1e9,
    memoryBytes: Number(stats["balloon.rss"]) * 1024,
    diskReadBytes: sum("block", "rd.bytes"),
    diskWriteBytes: sum("block", "wr.bytes"),
    diskReads: sum("block", "rd.reqs"),
    diskWrites: sum("block", "wr.reqs"),
    networkReceiveBytes: sum("net", "rx.bytes"),
    networkTransmitBytes: sum("net", "tx.bytes"),
  };
}
