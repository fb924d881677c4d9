import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Sandbox } from "../../resources/sandbox.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { type Duration, minutes } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { reporting } from "../acting.ts";
import { giveBack, releaseWhenInterrupted } from "../sandboxes/interruption.ts";
import { allocated, destroyed, type LeaseFlags, newName, release, request } from "../sandboxes/leases.ts";
import { writeSshConfig } from "../sandboxes/ssh-config.ts";
import type { Session } from "../session.ts";
import type { Picking } from "../subjects.ts";

export async function create(session: Session, given: string | undefined, flags: LeaseFlags & Picking): Promise<void> {
  const name = given ?? newName(flags.class);
  const created = request(session, name, flags);
  releaseWhenInterrupted(session, name, created);
  await created;
  await allocated(session, name, flags.timeout).catch(async (error) => {
    await giveBack(session, name);
    throw error;
  });
  if (flags.output)
    await reporting(session, "sandbox", flags.output, false, async () => [{ name, namespace: session.namespace }]);
  else console.log(name);
}

export async function extend(session: Session, name: string, by: Duration): Promise<void> {
  const { client, namespace } = session;
  await client.get(Sandbox, { name, namespace });
  const { spec, status } = await allocated(session, name, minutes(2));
  const lifetime = `${secondsOf(spec.lifetime ?? status.terms?.lifetime ?? "0s") + by / 1000}s`;
  await client.patch(Sandbox, { name, namespace }, { spec: { lifetime } });
  console.log(`sandbox.skerry.dev/${name} expires at ${(await allocated(session, name, minutes(2))).status.expiresAt}`);
}

export async function releaseOne(session: Session, name: string, flags: { wait: boolean; timeout?: Duration }) {
  await release(session, name);
  if (flags.wait) await destroyed(session, name, flags.timeout);
  console.log(`sandbox.skerry.dev/${name} released`);
}

export async function sshConfig(session: Session, name: string, flags: { dir: string; valid?: Duration }) {
  console.log(await writeSshConfig(session, name, flags.dir, flags.valid));
}

export async function ssh(session: Session, name: string, command: string[]): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), "skerry-ssh-"));
  try {
    const config = await writeSshConfig(session, name, folder, minutes(5));
    const child = spawn("ssh", ["-F", config, "--", name, ...command], { stdio: "inherit" });
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
    const [code] = await once(child, "exit").catch((error) => {
      throw hasCode(error, "ENOENT") ? new Error("this needs the program ssh; install OpenSSH's client") : error;
    });
    process.exitCode = code ?? 255;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
