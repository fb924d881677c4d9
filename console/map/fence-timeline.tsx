import type { Fence, FencedMachine } from "../../resources/fence.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { span } from "../format.ts";
import { LinkTo } from "../objects/links.tsx";
import { Status, type Tone } from "../widgets/status.tsx";

const TONES: Partial<Record<FencedMachine["outcome"], Tone>> = {
  Restarted: "good",
  Restarting: "busy",
  Waiting: "warn",
};

export function FenceTimeline({ fence: { status } }: { fence: Fence }) {
  const began = Date.parse(status.timeline[0]?.time ?? "");
  return (
    <ol class="timeline">
      {status.timeline.length === 0 && <li>It is about to begin.</li>}
      {status.timeline.map(({ time, step, message }, index) => (
        <li key={step}>
          <time dateTime={time} title={new Date(time).toLocaleString()}>
            {index === 0
              ? new Date(time).toLocaleTimeString([], { hour12: false })
              : `+${span(Date.parse(time) - began)}`}
          </time>
          <div>
            <b>{step}</b>
            <small>{message}</small>
          </div>
        </li>
      ))}
    </ol>
  );
}

export const FencedVms = ({ fence }: { fence: Fence }) => (
  <ul class="outcomes">
    {fence.status.virtualMachines.map(({ namespace, name, uuid, outcome, nodeName, message }) => (
      <li key={uuid}>
        <LinkTo kind={VirtualMachine} {...{ namespace, name }} whole />
        <Status tone={TONES[outcome] ?? "off"}>{outcome === "Restarted" ? `Restarted on ${nodeName}` : outcome}</Status>
        {message && <small>{message}</small>}
      </li>
    ))}
  </ul>
);
