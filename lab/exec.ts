import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { recordedPid } from "../runtime/process-record.ts";
import { systemPath } from "../runtime/programs.ts";
import { type Lab, ROUTER } from "./lab.ts";
import { requireRoot } from "./root.ts";

/** A process that is inside all a node's namespaces. */
export async function insiderOf(lab: Lab, name: string): Promise<number> {
  const isRouter = name === ROUTER.name;
  const pid = await recordedPid(isRouter ? lab.routerRecord : (await lab.node(name)).record);
  if (pid) return pid;
  const start = isRouter ? `router --dir ${lab.dir}` : `fault --dir ${lab.dir} ${name} heal`;
  const remedy = (await lab.isRunning()) ? start : `up --dir ${lab.dir}`;
  throw new Error(`lab ${lab.dir}: ${name} is not running. Try: skerry lab ${remedy}`);
}

/** The arguments that make nsenter enter a node. */
export async function wayInto(lab: Lab, name: string): Promise<string[]> {
  return ["--target", `${await insiderOf(lab, name)}`, "--mount", "--uts", "--ipc", "--net", "--pid", "--"];
}

/** The command line that runs `command` in a node. */
export async function inNode(lab: Lab, name: string, command: string[]): Promise<string[]> {
  // nsenter stays as the command's parent and passes on no signal, so the command is tied to its life.
  const tied = ["setpriv", "--pdeathsig", "TERM", "--", ...command];
  const environment = ["env", `PATH=${systemPath()}`, "LIBVIRT_DEFAULT_URI=qemu:///system"];
  return [...environment, "setpriv", "--pdeathsig", "KILL", "nsenter", ...(await wayInto(lab, name)), ...tied];
}

/** Runs a command in a node on this process's standard streams, and resolves to its exit code. */
export async function labExec(lab: Lab, name: string, command: string[]): Promise<number> {
  requireRoot("exec");
  const [program = "", ...args] = await inNode(lab, name, command);
  const [exitCode, signal] = await once(spawn(program, args, { stdio: "inherit" }), "exit");
  return exitCode ?? 128 + constants.signals[signal as NodeJS.Signals];
}
