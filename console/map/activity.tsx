import { Fence, isOver } from "../../resources/fence.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { fenceActions } from "../actions/fence.tsx";
import { useLive } from "../api/live.ts";
import { useRights } from "../api/rights.ts";
import { counted } from "../format.ts";
import { newestFirst, troubleOf } from "../objects/kind-table.tsx";
import { LinkTo } from "../objects/links.tsx";
import { hrefOf } from "../route.ts";
import { ActionBar } from "../widgets/actions.tsx";
import { Age } from "../widgets/age.tsx";
import { Blank, Card, Loaded } from "../widgets/layout.tsx";
import { Bar } from "../widgets/meter.tsx";
import { Notice, StatusOf, toneOf } from "../widgets/status.tsx";
import { FencedVms, FenceTimeline } from "./fence-timeline.tsx";

const MOST_MOVES = 12;
const MOST_PAST = 4;

export function Move({ migration }: { migration: Migration }) {
  const { metadata, spec, status } = migration;
  const { sourceNode, targetNode = spec.targetNode, progress = 0, downtimeMilliseconds: downtime } = status;
  return (
    <li>
      <span>
        <LinkTo kind={VirtualMachine} namespace={metadata.namespace} name={spec.virtualMachine} />{" "}
        {sourceNode && targetNode && `${sourceNode} → ${targetNode}`}
      </span>
      <StatusOf object={migration} />
      {!isFinished(migration) && <Bar share={progress / 100} plain />}
      <small>
        {troubleOf(migration) || (
          <>
            <Age time={status.finishedAt} />
            {downtime !== undefined && `, with ${downtime} ms of downtime`}
          </>
        )}
      </small>
    </li>
  );
}

export function Moves() {
  const live = useLive(Migration);
  const all = newestFirst(live.items);
  const open = all
    .filter((one) => !isFinished(one))
    .sort((a, b) => (b.status.progress ?? -1) - (a.status.progress ?? -1));
  const shown = [...open.slice(0, MOST_MOVES), ...all.filter(isFinished).slice(0, MOST_PAST)];
  return (
    <Card title="Migrations" aside={open.length > 0 && <span class="faint">{open.length} under way</span>}>
      <Loaded live={live} what="migrations">
        {() =>
          shown.length === 0 ? (
            <Blank>No VM is moving.</Blank>
          ) : (
            <ul class="outcomes padded">
              {shown.map((migration) => (
                <Move key={migration.metadata.uid} migration={migration} />
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}

export function OpenFences() {
  const can = useRights();
  return useLive(Fence)
    .items.filter((fence) => !isOver(fence))
    .map((fence) => (
      <Card key={fence.metadata.uid} title={`Fence of ${fence.spec.nodeName}`} aside={<StatusOf object={fence} />}>
        <div class="padded">
          {troubleOf(fence) && <Notice tone={toneOf(fence)}>{troubleOf(fence)}</Notice>}
          <FenceTimeline fence={fence} />
          <FencedVms fence={fence} />
        </div>
        <footer class="actions">
          <ActionBar actions={fenceActions(fence, can)} />
        </footer>
      </Card>
    ));
}

export function PastFences({ node }: { node: string | undefined }) {
  const live = useLive(Fence);
  const past = newestFirst(
    live.items.filter((fence) => isOver(fence) && fence.spec.nodeName === (node ?? fence.spec.nodeName)),
  );
  return (
    <Card title="Past fences">
      <Loaded live={live} what="fences">
        {() =>
          past.length === 0 ? (
            <Blank>{node ? `${node} has none.` : "There are none."}</Blank>
          ) : (
            <ul class="outcomes padded">
              {past.slice(0, 10).map(({ metadata, spec, status }) => (
                <li key={metadata.uid}>
                  <a href={hrefOf(Fence, metadata)}>
                    {spec.nodeName}, <Age time={metadata.creationTimestamp} />
                  </a>
                  <span class="faint">
                    {status.phase === "CalledOff"
                      ? "called off"
                      : `${counted(status.virtualMachines.filter(({ outcome }) => outcome === "Restarted").length, "VM")} restarted`}
                  </span>
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}
