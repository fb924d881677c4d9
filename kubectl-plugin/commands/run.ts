import { stat } from "node:fs/promises";
import { finished } from "node:stream/promises";
import { LEASE_ENDED } from "../../resources/sandbox-exec.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { aborted, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { execInSandbox } from "../../runtime/sandbox-exec.ts";
import type { Copy } from "../sandboxes/copies.ts";
import { giveBack, releaseWhenInterrupted } from "../sandboxes/interruption.ts";
import { allocated, destroyed, type LeaseFlags, newName, request } from "../sandboxes/leases.ts";
import type { Session } from "../session.ts";

interface Flags extends Partial<LeaseFlags> {
  sandbox?: string;
  env?: Record<string, string>;
  stdin?: boolean;
  copyIn?: Copy[];
  copyOut?: Copy[];
}

/** As with `docker run`, this tells a failure of Skerry's from one of the command's. */
const NOT_RUN = 125;

export async function run(session: Session, command: string[], flags: Flags): Promise<void> {
  process.exitCode = NOT_RUN;
  const { class: kind, sandbox, copyIn = [] } = flags;
  for (const { from } of copyIn) {
    await stat(from).catch((cause) => Promise.reject(new Error(`cannot copy ${from} in: ${messageOf(cause)}`)));
  }
  if (sandbox) return work(session, sandbox, command, flags);
  if (!kind) throw new Error("say where to run it, with --class or --sandbox. See: kubectl get sandboxclasses");

  const name = newName(kind);
  const created = request(session, name, { ...flags, class: kind });
  const interruption = releaseWhenInterrupted(session, name, created);
  await created;
  try {
    await work(session, name, command, flags);
  } catch (error) {
    // The release has ended the command, and the process is about to exit.
    if (interruption.aborted) await aborted(new AbortController().signal);
    throw error;
  } finally {
    await giveBack(session, name);
  }
}

async function work(session: Session, name: string, command: string[], flags: Flags): Promise<void> {
  const { connection, namespace } = session;
  const { env, stdin, copyIn = [], copyOut = [] } = flags;
  const copies = copyIn.length + copyOut.length > 0 ? await import("../sandboxes/copies.ts") : undefined;
  await allocated(session, name, flags.timeout);
  for (const copy of copyIn) await copies?.copyIn(session, name, copy);

  const running = await execInSandbox(connection, { name, namespace }, { command, env });
  if (stdin) process.stdin.pipe(running.stdin);
  else running.stdin.end();
  running.stdout.pipe(process.stdout);
  running.stderr.pipe(process.stderr);
  await Promise.all([finished(running.stdout), finished(running.stderr)]);
  if (stdin) process.stdin.destroy();
  const code = await running.exitCode.catch(async (error) => {
    const over = isApiError(error, LEASE_ENDED) && (await destroyed(session, name, seconds(5)).catch(() => undefined));
    throw over ? new Error(`${name}: ${over.status.end?.message}`) : error;
  });

  // What a failed command leaves is wanted most, and its exit code says more than a file that it did not make.
  let isWhole = true;
  for (const copy of copyOut) {
    await copies?.copyOut(session, name, copy).catch((error) => {
      console.error(`error: ${messageOf(error)}`);
      isWhole = false;
    });
  }
  process.exitCode = code || (isWhole ? 0 : NOT_RUN);
}
