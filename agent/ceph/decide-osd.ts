import { isDeleting } from "../../resources/definition/metadata.ts";
import type { OSD } from "../../resources/osd.ts";
import { Gi } from "../../resources/values/size.ts";
import type { Contents, Disk } from "./disks.ts";
import { describeContents } from "./inventory.ts";

/** One of an OSD's devices. Only `path` is known of one that is not there. */
export interface Device {
  path: string;
  found?: Disk & {
    contents: Contents;
    inUse: boolean;
    /** Another OSD that has taken it. */
    rival: string | undefined;
  };
}

export type Step = { do: "Wait" | "Claim" | "Format" | "Run" | "Release" } | { do: "Refuse" | "Fail"; problem: string };

const SMALLEST = Gi;

export const isOwn = ({ metadata }: OSD, { found }: Device): boolean =>
  found?.contents.kind === "BlueStore" && found.contents.uuid === metadata.uid;

function refusal(osd: OSD, device: Device, neighbours: OSD[]): string | undefined {
  const { path, found } = device;
  if (!found)
    return `${osd.spec.nodeName} has no disk ${path}. See its disks with: kubectl get nodes.skerry.dev ${osd.spec.nodeName} -o yaml`;
  // A format that was cut short.
  if (isOwn(osd, device)) return undefined;
  if (found.rival) return `${path} belongs to OSD ${found.rival}; name another disk`;
  if (found.inUse) return `${path} is in use, such as by a mount, swap, RAID or LVM; end that, or name another disk`;
  if (found.size < SMALLEST) return `${path} is smaller than 1Gi; name a larger disk`;
  const holds = describeContents(found.contents, neighbours);
  if (!holds || osd.spec.wipe) return undefined;
  return `${path} holds ${holds}. Name another disk, or set spec.wipe to destroy what is on this one`;
}

/** The next step of an OSD's node. Each one rests on what is stored of the one before, so any may be done twice. */
export function decideOsd(osd: OSD, devices: Device[], neighbours: OSD[]): Step {
  const { disk, ceph } = osd.status;
  if (ceph?.removal === "Removed") return { do: disk?.state === "Released" ? "Wait" : "Release" };
  if (ceph?.removal === "Empty") return { do: "Wait" };

  if (disk?.state === "Formatted" || disk?.state === "Failed") {
    const lost = devices.find((device) => !isOwn(osd, device));
    if (!lost) return { do: "Run" };
    const cause = lost.found ? "no longer holds this OSD" : "is gone";
    return {
      do: "Fail",
      problem: `${lost.path} ${cause}. Put the disk back, or add an OSD for a new one and delete this`,
    };
  }
  if (isDeleting(osd)) return { do: "Wait" };
  const [first, second] = devices;
  const twice = first?.found && first.found.identity === second?.found?.identity;
  const problem = twice
    ? "spec.device and spec.dbDevice are the same disk; leave spec.dbDevice out"
    : devices.map((device) => refusal(osd, device, neighbours)).find(Boolean);
  if (problem) return { do: "Refuse", problem };
  return { do: disk?.state === "Claimed" && ceph?.id !== undefined ? "Format" : "Claim" };
}
