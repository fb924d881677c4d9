import type { Bar } from "../../resources/fencing.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { sleep } from "../../runtime/clock.ts";
import { type Context, reconciler } from "../../runtime/reconciler.ts";
import { observe, readDomains, unlessOvertaken } from "../domains/observe.ts";
import type { Host } from "../host.ts";
import { stopStrayTpms } from "../tpm/strays.ts";

type World = Context & Pick<Host, "libvirt" | "domainPasses">;

/**
 * Resolves to whether there was nothing left to do. A guest whose Ceph was blocked goes even where its run is still
 * this node's: if it slept through the block, it would write again as soon as that is lifted.
 */
async function sweep({ cutOff, eviction }: Bar, { libvirt, log }: World): Promise<boolean> {
  let clean = true;
  for (const { uuid, name, mark, usesCeph } of await readDomains(libvirt, () => true)) {
    const disowned = eviction?.domains.includes(uuid);
    const domain = mark && (disowned || (cutOff && usesCeph)) && (await observe(libvirt, uuid));
    if (!domain || (domain.state === "ShutOff" && !disowned)) continue;
    clean = false;
    if (domain.state !== "ShutOff") log.warn(`stopping ${name}, because this node was fenced`);
    await (domain.state === "ShutOff" ? libvirt.undefine(uuid) : libvirt.powerOff(uuid)).catch(unlessOvertaken);
  }
  return clean;
}

/** Stops the guests that a fence has taken from this node, and says so once none of them can start again. */
export const eviction = reconciler<Node, Pick<Host, "libvirt" | "domainPasses" | "files" | "run" | "ceph">>({
  name: "eviction",
  for: Node,
  reads: [VirtualMachineInstance],
  async reconcile({ metadata, status: { bar, evicted } }, world) {
    const { mirror, domainPasses, clock, signal } = world;
    if (!bar?.eviction || bar.eviction.id === evicted) return {};
    await sweep(bar, world);
    // The instances were marked before the eviction was ordered, but the mirror need not show that yet.
    mirror.informer(VirtualMachineInstance).distrust();
    await mirror.whenSynced(signal);
    // A start that hangs in a blocked Ceph ends only with its domain.
    const over = new AbortController();
    void domainPasses.settled().then(() => over.abort());
    for (; !over.signal.aborted && !signal.aborted; await sleep(clock, 200, over.signal)) await sweep(bar, world);
    if (!(await sweep(bar, world)) || signal.aborted) return { again: 50 };
    await stopStrayTpms(world);
    const node = mirror.get(Node, metadata);
    if (node) await mirror.updateStatus(Node, { ...node, status: { ...node.status, evicted: bar.eviction.id } });
    return {};
  },
});
