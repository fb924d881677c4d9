import { type ChildProcess, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { LabNode } from "./lab.ts";

export const BMC_USER = "admin";
export const BMC_PASSWORD = "skerry-lab";

const lanConf = ({ name, bmcAddress }: LabNode) => `name "${name}"
set_working_mc 0x20
startlan 1
  addr ${bmcAddress} 623
  priv_limit admin
${["callback", "user", "operator", "admin"].map((level) => `  allowed_auths_${level} md5`).join("\n")}
  guid ${createHash("sha256").update(name).digest("hex").slice(0, 32)}
endlan
chassis_control "sh chassis"
user 2 true "${BMC_USER}" "${BMC_PASSWORD}" admin 32 md5
`;

const EMULATION = `mc_setbmc 0x20
mc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02
sel_enable 0x20 1000 0x0a
mc_enable 0x20
`;

/** ipmi_sim answers nobody while this runs, and Node takes too long to start. The hub acts on the switches. */
const CHASSIS = `case "$1 $2 $3" in
  "get power "*) if grep -q '"powered":true' ../state.json; then echo power:1; else echo power:0; fi ;;
  "get boot "*) echo boot:default ;;
  "set power 1") rm -f ../switches/off ;;
  "set power 0" | "set shutdown 1") touch ../switches/off ../switches/reset ;;
  "set reset 1") touch ../switches/reset ;;
  *) exit 1 ;;
esac
`;

/** Starts the IPMI simulator that stands for a node's BMC. */
export async function startBmc(node: LabNode): Promise<ChildProcess> {
  const cwd = join(node.dir, "bmc");
  await mkdir(cwd, { recursive: true });
  const files = { "lan.conf": lanConf(node), "bmc.emu": EMULATION, chassis: CHASSIS };
  for (const [name, content] of Object.entries(files)) await writeFile(join(cwd, name), content);
  return spawn("ipmi_sim", ["-n", "-c", "lan.conf", "-f", "bmc.emu", "-s", "."], {
    cwd,
    stdio: ["ignore", "inherit", "inherit"],
  });
}
