import { Counter, Gauge } from "prom-client";
import { hasOwnSeries } from "../../resources/monitoring.ts";
import type { Metrics } from "../../runtime/metrics.ts";
import type { Totals } from "../libvirt/statistics.ts";
import type { Sampler } from "./sampler.ts";

const COUNTERS: [name: string, help: string, total: keyof Totals][] = [
  ["cpu_seconds", "CPU time of the guest and its QEMU.", "cpuSeconds"],
  ["disk_read_bytes", "What it has read from its disks.", "diskReadBytes"],
  ["disk_written_bytes", "What it has written to its disks.", "diskWriteBytes"],
  ["disk_reads", "Its reads.", "diskReads"],
  ["disk_writes", "Its writes.", "diskWrites"],
  ["network_receive_bytes", "What its cards have received.", "networkReceiveBytes"],
  ["network_transmit_bytes", "What its cards have sent.", "networkTransmitBytes"],
];

/** Shows the sampler's latest readings, so a scrape never waits for libvirt. */
export function exportUsage(sampler: Pick<Sampler, "latest">, metrics: Metrics): void {
  const showing = (total: keyof Totals) => ({
    labelNames: ["namespace", "vm"],
    registers: [metrics],
    collect(this: Counter | Gauge) {
      this.reset();
      for (const { namespace, name, totals } of sampler.latest().filter(hasOwnSeries)) {
        this.inc({ namespace, vm: name }, totals[total]);
      }
    },
  });
  for (const [name, help, total] of COUNTERS) new Counter({ name: `skerry_vm_${name}_total`, help, ...showing(total) });
  const help = "The node's memory that the guest and its QEMU hold.";
  new Gauge({ name: "skerry_vm_resident_memory_bytes", help, ...showing("memoryBytes") });
}
