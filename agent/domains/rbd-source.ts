import type { CephAccess } from "../ceph/client.ts";

/** How QEMU reaches Ceph from one node. Its key is in the libvirt secret whose UUID is Ceph's fsid. */
export type CephLink = Pick<CephAccess, "fsid" | "user" | "monitors">;

export const linkOf = ({ fsid, user, monitors }: CephAccess): CephLink => ({ fsid, user, monitors });

export const isRbd = (path: string): boolean => !path.startsWith("/");

/** The inside of a <source> in Ceph. It names every monitor, so that any one of them will do. */
export const wayToCeph = ({ fsid, user, monitors }: CephLink) => ({
  host: monitors.map(({ address, port }) => ({ "@name": address, "@port": port })),
  auth: { "@username": user, secret: { "@type": "ceph", "@uuid": fsid } },
});

export const rbdSource = (image: string, link: CephLink | undefined) => ({
  "@protocol": "rbd",
  "@name": image,
  ...(link && wayToCeph(link)),
});
