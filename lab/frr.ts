import { mkdir, symlink, writeFile } from "node:fs/promises";
import { exists } from "../runtime/files.ts";
import { run } from "../runtime/process.ts";

/** In a mount namespace with an empty /run: hides the machine's FRR, and has a plain `vtysh` talk to this pathspace. */
export async function prepareFrr(pathspace: string): Promise<void> {
  await mkdir("/run/frr");
  for (const socket of ["zebra.vty", "bgpd.vty"]) await symlink(`${pathspace}/${socket}`, `/run/frr/${socket}`);
  if (!(await exists("/etc/frr"))) return;
  await run("mount", ["--no-mtab", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/etc/frr"]);
  await mkdir(`/etc/frr/${pathspace}`);
  for (const folder of ["/etc/frr", `/etc/frr/${pathspace}`]) await writeFile(`${folder}/vtysh.conf`, "");
}
