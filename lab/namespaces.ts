import type { ChildProcess } from "node:child_process";
import { exists } from "../runtime/files.ts";
import { run } from "../runtime/process.ts";

export const BRIDGE = "lab";
/** Leaves room for VXLAN around a guest's 1500 bytes. */
export const MTU = "1600";
export const UNSHARE = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--propagation", "private"];

/** Node waits only for its own children. A shell that waits for one reaps every orphan meanwhile. */
export const REAPER = ["sh", "-c", '"$@"; exit', "init"];

export const ip = (...args: string[]) => run("ip", args);

export const hasIpv6 = () => exists("/proc/sys/net/ipv6");

/** An address keeps its MAC through a power cut, as on a real server. */
export const macOf = (address: string): string =>
  ["02", "00", ...address.split(".").map((octet) => Number(octet).toString(16).padStart(2, "0"))].join(":");

export function nextMessage(child: ChildProcess, who: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    child.once("message", resolve).once("error", reject);
    child.once("exit", () => reject(new Error(`${who} ended while it started`)));
  });
}
