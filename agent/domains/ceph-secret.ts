import type { Host } from "../host.ts";
import { toXml } from "./render.ts";

/** Gives libvirt this node's key, which it keeps only in memory and shows to nobody. Call it before QEMU opens an image. */
export async function lendCephKey({ ceph, libvirt }: Pick<Host, "ceph" | "libvirt">): Promise<void> {
  const access = ceph.access();
  if (!access) return;
  const { fsid, key } = access;
  const usage = { "@type": "ceph", name: `skerry ${fsid}` };
  const xml = toXml({ secret: { "@ephemeral": "yes", "@private": "yes", uuid: fsid, usage } });
  await libvirt.defineSecret(xml, Buffer.from(key, "base64"));
}
