import type { UsageSample, VirtualMachineUsage } from "../../resources/guest-usage.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/api-paths.ts";
import { messageOf } from "../../runtime/errors.ts";
import { request } from "../api/requests.ts";
import { bytes, bytesIn } from "../format.ts";
import { Chart } from "../widgets/chart.tsx";
import { Blank } from "../widgets/layout.tsx";
import { useResult } from "../widgets/use-result.ts";

const rate = (amount: number) => `${bytes(amount)}/s`;

export function Usage({ vm: { metadata, spec, status } }: { vm: VirtualMachine }) {
  const read = () => request<VirtualMachineUsage>("GET", pathOf(VirtualMachine, metadata, "usage"));
  const { value, error } = useResult(read, [metadata.uid, status.instance], 5000);
  if (error) return <Blank title="Its node does not tell its use">{messageOf(error)}</Blank>;
  if (!value) return <Blank>Loading its use…</Blank>;
  const { samples, intervalSeconds } = value;
  if (samples.length === 0) return <Blank>Nothing is measured yet. Its node looks every {intervalSeconds} s.</Blank>;
  const times = samples.map(({ time }) => Date.parse(time));
  const line = (name: string, field: Exclude<keyof UsageSample, "time">) => ({
    name,
    values: samples.map((one) => one[field]),
  });
  return (
    <div class="charts">
      <Chart
        title="CPU"
        times={times}
        least={1000 * spec.cpus}
        show={(millis) => `${Math.round(millis / 10 / spec.cpus)}%`}
        lines={[line("busy", "cpuMillis")]}
      />
      <Chart
        title="Memory"
        times={times}
        least={bytesIn(spec.memory)}
        show={bytes}
        lines={[line("on the node", "memoryBytes")]}
      />
      <Chart
        title="Disk"
        times={times}
        least={2 ** 16}
        show={rate}
        lines={[line("read", "diskReadBytesPerSecond"), line("written", "diskWriteBytesPerSecond")]}
      />
      <Chart
        title="Network"
        times={times}
        least={2 ** 12}
        show={rate}
        lines={[line("in", "networkReceiveBytesPerSecond"), line("out", "networkTransmitBytesPerSecond")]}
      />
    </div>
  );
}
