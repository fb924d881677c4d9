import { useMemo, useState } from "preact/hooks";
import { Cluster } from "../../resources/cluster.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { Fence, isOver } from "../../resources/fence.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { useLive } from "../api/live.ts";
import { useRights } from "../api/rights.ts";
import { inOrder } from "../format.ts";
import { Moves, OpenFences, PastFences } from "../map/activity.tsx";
import { loadsOf, NO_LOAD } from "../map/load.ts";
import { NodeCard, Tiles, type Visitor } from "../map/node-card.tsx";
import { LossOutlook, type Outlook } from "../map/outlook.tsx";
import { actionsOf } from "../objects/actions.tsx";
import { hrefOf } from "../route.ts";
import { ActionBar } from "../widgets/actions.tsx";
import { allOf, Blank, Card, Loaded, Page } from "../widgets/layout.tsx";

/** Beyond this, a VM is a square without its name. */
const MOST_NAMED = 250;

const LEGEND = {
  good: "running",
  busy: "changing",
  off: "off",
  warn: "waiting or unknown",
  bad: "stalled",
  supposed: "would come here",
};

export function MapPage({ picked }: { picked: string | undefined }) {
  const can = useRights();
  const [nodes, vms] = [useLive(Node), useLive(VirtualMachine)];
  const [cluster] = useLive(Cluster).items;
  const fences = useLive(Fence).items.filter((fence) => !isOver(fence));
  const migrations = useLive(Migration).items.filter((migration) => !isFinished(migration));
  const [outlook, setOutlook] = useState<Outlook>();
  const doomed = useMemo(() => new Set(outlook?.down.map(({ id }) => id)), [outlook]);

  const loads = loadsOf(vms.items);
  const named = vms.items.length <= MOST_NAMED;
  const visitors = new Map<string, Visitor[]>();
  const expect = (node: string, visitor: Visitor) => visitors.set(node, [...(visitors.get(node) ?? []), visitor]);
  for (const { metadata, spec, status } of migrations) {
    const id = keyOf({ namespace: metadata.namespace, name: spec.virtualMachine });
    if (status.targetNode) expect(status.targetNode, { id, progress: status.progress ?? 0 });
  }
  for (const { id, to } of outlook?.moves ?? []) expect(to, { id });

  const rackLabel = cluster?.spec.placement.redundancy.rackLabel ?? "";
  const rackOf = ({ metadata }: Node) => metadata.labels?.[rackLabel] ?? "";
  const sorted = nodes.items.toSorted((a, b) => inOrder(a.metadata.name, b.metadata.name));
  const racks = [...new Set(sorted.map(rackOf))].sort(inOrder);
  const pickedNode = sorted.find(({ metadata }) => metadata.name === picked);
  const nowhere = loads.get("")?.vms;

  const cardOf = (node: Node) => {
    const { name } = node.metadata;
    return (
      <NodeCard
        key={name}
        {...{ node, named, doomed }}
        load={loads.get(name) ?? NO_LOAD}
        visitors={visitors.get(name) ?? []}
        fence={fences.find(({ spec }) => spec.nodeName === name)}
        primary={name === cluster?.status.primary}
        picked={name === picked}
      />
    );
  };
  const legend = Object.entries(LEGEND).map(([tone, words]) => (
    <span key={tone} class="key">
      <span class={`tile ${tone}`} /> {words}
    </span>
  ));

  return (
    <Page title="Map" actions={legend}>
      <Loaded live={allOf(nodes, vms)} what="the nodes and their VMs">
        {() => (
          <div class="map">
            <div class="racks">
              {sorted.length === 0 && (
                <Blank title="There are no nodes">Add one with kubectl skerry token create.</Blank>
              )}
              {racks.map((rack) => (
                <div key={rack}>
                  {(rack || racks.length > 1) && <h2 class="rack">{rack ? `Rack ${rack}` : "In no rack"}</h2>}
                  <div class={`nodes ${named ? "" : "dense"}`}>
                    {sorted.filter((node) => rackOf(node) === rack).map(cardOf)}
                  </div>
                </div>
              ))}
              {nowhere && (
                <div>
                  <h2 class="rack">On no node</h2>
                  <div class={`tiles ${named ? "named" : ""}`}>
                    <Tiles vms={nowhere} named={named} />
                  </div>
                </div>
              )}
            </div>
            <aside>
              <OpenFences />
              {pickedNode ? (
                <Card title={`If ${picked} died now`} aside={<a href={hrefOf(Node, pickedNode.metadata)}>Open node</a>}>
                  <LossOutlook node={pickedNode.metadata.name} report={setOutlook} />
                  <footer class="actions">
                    <ActionBar actions={actionsOf(Node, pickedNode, can)} />
                  </footer>
                </Card>
              ) : (
                <Card title="What if a node died?">
                  <Blank>Pick a node to see where its VMs would go.</Blank>
                </Card>
              )}
              <Moves />
              <PastFences node={pickedNode?.metadata.name} />
            </aside>
          </div>
        )}
      </Loaded>
    </Page>
  );
}
