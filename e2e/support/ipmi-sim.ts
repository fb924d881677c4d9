import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { freePort } from "../../runtime/ports.ts";
import type { BmcRig } from "./bmc-contract.ts";
import { scratchDir } from "./scratch.ts";

const PASSWORD = "ipmi-sim-word";

const lanConf = (port: number, username: string) => `name "test"
set_working_mc 0x20
startlan 1
  addr 127.0.0.1 ${port}
  priv_limit admin
${["callback", "user", "operator", "admin"].map((level) => `  allowed_auths_${level} md5`).join("\n")}
  guid a123456789abcdefa123456789abcdef
endlan
chassis_control "sh chassis"
user 2 true "${username}" "${PASSWORD}" operator 32 md5
`;

const EMULATION = `mc_setbmc 0x20
mc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02
mc_enable 0x20
`;

const CHASSIS = `case "$1 $2 $(cat commands)" in
  "get power "*) echo "power:$(cat power)" ;;
  "set power Obeyed") echo "$3" > power ;;
  "set power Ignored") ;;
  *) exit 1 ;;
esac
`;

/** A real IPMI peer on loopback, until the test ends. Of the two usual cipher suites it knows only 3. */
export async function startIpmiSim(username = "fencer"): Promise<Omit<BmcRig, "bmcs">> {
  const cwd = await scratchDir();
  const port = await freePort();
  const write = (name: string, content: string) => writeFile(join(cwd, name), content);
  const files = {
    "lan.conf": lanConf(port, username),
    emu: EMULATION,
    chassis: CHASSIS,
    power: "1",
    commands: "Obeyed",
  };
  for (const [name, content] of Object.entries(files)) await write(name, content);

  const child = spawn("ipmi_sim", ["-n", "-c", "lan.conf", "-f", "emu", "-s", "."], { cwd, stdio: "ignore" });
  await once(child, "spawn");
  const ended = once(child, "exit");
  const stop = async () => {
    child.kill("SIGKILL");
    await ended;
  };
  onTestFinished(stop);
  const bound = `0100007F:${port.toString(16).toUpperCase()}`;
  await expect.poll(() => readFile("/proc/net/udp", "utf8"), { interval: 10 }).toContain(bound);

  return {
    access: { address: `ipmi://127.0.0.1:${port}`, credentialsSecret: "bmc", username, password: PASSWORD },
    power: async () => ((await readFile(join(cwd, "power"), "utf8")).trim() === "1" ? "On" : "Off"),
    setPower: (power) => write("power", power === "On" ? "1" : "0"),
    setCommands: (fate) => write("commands", fate),
    silence: stop,
  };
}
