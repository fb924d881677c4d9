import { randomUUID } from "node:crypto";
import { exists, writeAtomically } from "../../runtime/files.ts";
import type { Service } from "../../runtime/supervisor.ts";

/** A node has no cgroups, polkit or security module of its own, and must not use the machine's. */
const QEMU_CONF = `user = "root"
group = "root"
security_driver = "none"
dynamic_ownership = 0
remember_owner = 0
namespaces = []
cgroup_controllers = []
`;

/** libvirt refuses to migrate between two hosts of the same UUID, and would take the machine's for each node. */
const libvirtdConf = () => `host_uuid = "${randomUUID()}"
auth_unix_ro = "none"
auth_unix_rw = "none"
unix_sock_rw_perms = "0700"
log_outputs = "3:stderr"
`;

/** Writes libvirt's settings at a node's first boot. Edits to them last. */
export async function configureLibvirt(): Promise<void> {
  for (const [name, content] of Object.entries({ "qemu.conf": QEMU_CONF, "libvirtd.conf": libvirtdConf() })) {
    if (!(await exists(`/etc/libvirt/${name}`))) await writeAtomically(`/etc/libvirt/${name}`, content);
  }
}

export const libvirtServices: Service[] = [
  { name: "virtlogd", command: ["virtlogd"] },
  { name: "libvirtd", command: ["libvirtd"] },
];
