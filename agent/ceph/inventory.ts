import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { type Contents, contentsOf, listDisks } from "./disks.ts";

const INTERVAL = seconds(30);

/** In words that follow "it holds". */
export function describeContents(contents: Contents, osds: OSD[]): string | undefined {
  if (contents.kind !== "BlueStore") return contents.kind === "Foreign" ? contents.what : undefined;
  const owner = osds.find(({ metadata }) => metadata.uid === contents.uuid);
  return owner ? `OSD ${owner.metadata.name}` : `a Ceph OSD with the uuid ${contents.uuid}`;
}

/** Lists this node's disks in its status. */
export function inventory(nodeName: string) {
  let last: { disks: Node["status"]["disks"]; of: string; at: Duration } | undefined;
  return reconciler<Node, Host>({
    name: "disks",
    for: Node,
    watches: [watch(OSD, () => [{ name: nodeName }])],
    async reconcile(_node, { mirror, run, clock }) {
      const osds = mirror.all(OSD);
      const of = osds.map(({ metadata, status }) => `${metadata.uid} ${status.disk?.state}`).join();
      if (!last || last.of !== of || clock.elapsed() - last.at >= INTERVAL) {
        const disks = [];
        for (const disk of await listDisks()) {
          const { path, size, rotational } = disk;
          const holds = await contentsOf(path, disk, run).then(
            (contents) => describeContents(contents, osds),
            (error) => `what cannot be read: ${messageOf(error)}`,
          );
          disks.push({ path, size: formatSize(Math.floor(size / Mi) * Mi), rotational, free: !holds, holds });
        }
        last = { disks: disks.length > 0 ? disks : undefined, of, at: clock.elapsed() };
      }
      return { status: { disks: last.disks }, again: last.at + INTERVAL - clock.elapsed() };
    },
  });
}
