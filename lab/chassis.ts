import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { sleep, systemClock } from "../runtime/clock.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { pidFile } from "../runtime/supervisor.ts";
import { startBmc } from "./bmc.ts";
import type { Lab, LabNode } from "./lab.ts";
import { BRIDGE, ip, MTU, macOf, nextMessage, REAPER, UNSHARE } from "./namespaces.ts";
import { type ChassisState, clearSwitches, saveState, switchesOf, wantedState } from "./switches.ts";

interface Machine {
  unshare: ChildProcess;
  /** Its first process, by the id that it has in the hub. */
  init: number;
}

const hasEnded = (child: ChildProcess) => child.exitCode !== null || child.signalCode !== null;

/** In the hub: makes a node's power, link and BMC follow its switches. Throws when one of them ends unasked. */
export async function runChassis(lab: Lab, node: LabNode): Promise<never> {
  await clearSwitches(node, "off", "reset", "bmc-dead", "isolated");
  await writeFile(node.log, "");
  let machine: Machine | undefined;
  let bmc: ChildProcess | undefined;
  let linked = false;
  let saved: ChassisState | undefined;

  for (; ; await sleep(systemClock, 100)) {
    if (machine && hasEnded(machine.unshare)) throw new Error(`${node.name} ended; see ${node.log}`);
    if (bmc && hasEnded(bmc)) throw new Error(`the BMC of ${node.name} ended`);
    const switches = await switchesOf(node);
    const want = wantedState(switches);

    if (bmc && !want.bmc) {
      await ip("address", "del", `${node.bmcAddress}/32`, "dev", BRIDGE);
      bmc.kill("SIGKILL");
      bmc = undefined;
    }
    if (machine && (!want.powered || switches.has("reset"))) {
      await powerOff(node, machine);
      machine = undefined;
      linked = false;
    }
    if (switches.has("reset")) await clearSwitches(node, "reset");
    if (!machine && want.powered) machine = await powerOn(lab, node);
    if (linked !== want.linked) {
      // The carrier stays, so an isolated node cannot tell why nobody answers.
      await ip("link", "set", node.name, ...(want.linked ? ["master", BRIDGE] : ["nomaster"]));
      linked = want.linked;
    }
    if (!bmc && want.bmc) {
      await ip("address", "add", `${node.bmcAddress}/32`, "dev", BRIDGE);
      bmc = await startBmc(node);
    }
    if (!isDeepStrictEqual(saved, want)) await saveState(node, want);
    saved = want;
  }
}

async function powerOn(lab: Lab, node: LabNode): Promise<Machine> {
  await forgetProcesses(node);
  const log = openSync(node.log, "a");
  const boot = skerryCommand("lab", "node", "--dir", lab.dir, node.name);
  const unshare = spawn("unshare", [...UNSHARE, "--uts", "--ipc", ...REAPER, ...boot], {
    stdio: ["ignore", log, log, "ipc"],
  });
  closeSync(log);
  const init = Number(await nextMessage(unshare, node.name));
  const peer = ["name", "eth0", "mtu", MTU, "address", macOf(node.address), "netns", `${init}`];
  await ip("link", "add", node.name, "mtu", MTU, "up", "type", "veth", "peer", ...peer);
  unshare.send("linked");
  return { unshare, init };
}

async function powerOff(node: LabNode, { unshare, init }: Machine): Promise<void> {
  // The link goes first, so that no peer hears the kernel close the node's connections.
  await ip("link", "del", node.name);
  // The kernel lets a namespace's first process end only after all the others.
  const exit = once(unshare, "exit");
  process.kill(init, "SIGKILL");
  await exit;
  await forgetProcesses(node);
}

async function forgetProcesses({ data }: LabNode): Promise<void> {
  for (const name of ["etcd", "apiserver", "agent"]) await rm(pidFile(join(data, "run"), name), { force: true });
  await rm(join(data, "kubeconfig"), { force: true });
}
