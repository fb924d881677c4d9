import { readFile } from "node:fs/promises";
import { type Clock, minutes, seconds, sleep } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { skerryCommand } from "../runtime/installation.ts";
import type { Log } from "../runtime/log.ts";
import { ProgramFailed, run } from "../runtime/process.ts";
import type { DataDir, Settings } from "./data-dir.ts";
import { type LeafName, whenLeft } from "./pki/certificates.ts";
import { tlsPaths } from "./pki/store.ts";

export async function renewNow(dir: DataDir, signal: AbortSignal): Promise<void> {
  const [node, ...args] = skerryCommand("run", "certificates", "--dir", dir.path);
  await run(node, args, { deadline: minutes(2), signal }).catch((error) => {
    throw error instanceof ProgramFailed && error.stderr
      ? new Error(error.stderr.trim().replace(/^error: /, ""))
      : error;
  });
}

/** Renews a running node's certificates until `signal` aborts, and calls `renewed` each time. */
export async function keepRenewing(
  dir: DataDir,
  { role }: Settings,
  { clock, log, signal }: { clock: Clock; log: Log; signal: AbortSignal },
  renewed: () => void,
): Promise<void> {
  const names: LeafName[] = role === "Hypervisor" ? ["agent"] : ["agent", "apiserver", "controllers", "etcd", "admin"];
  // Nodes that joined together do not all renew together.
  const share = 1 / 3 + Math.random() / 7;
  async function timeLeft() {
    const certs = await Promise.all(names.map((name) => readFile(tlsPaths(dir.pki, name).cert, "utf8")));
    return Math.min(...certs.map((cert) => whenLeft(cert, share))) - clock.now();
  }

  for (let failures = 0; !signal.aborted; ) {
    try {
      const left = await timeLeft();
      if (left > 0) {
        // The wall clock may be set meanwhile.
        await sleep(clock, Math.min(left, minutes(10)), signal);
        continue;
      }
      await renewNow(dir, signal);
      if ((await timeLeft()) <= 0) throw new Error("the new ones are due at once; check the clocks of the nodes");
      log.info("certificates renewed");
      failures = 0;
      renewed();
    } catch (error) {
      if (!signal.aborted) log.warn(`cannot renew the certificates: ${messageOf(error)}`);
      await sleep(clock, Math.min(seconds(++failures), minutes(1)), signal);
    }
  }
}
