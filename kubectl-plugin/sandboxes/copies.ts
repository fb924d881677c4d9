import { basename, posix, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { messageOf } from "../../runtime/errors.ts";
import { execInSandbox, type RunningCommand } from "../../runtime/sandbox-exec.ts";
import type { Session } from "../session.ts";
import { packInto, unpackTo } from "./archive.ts";

export interface Copy {
  from: string;
  to?: string | undefined;
}

/** What tar says is the cause, where it has failed by itself. */
async function withTar(
  { connection, namespace }: Session,
  name: string,
  script: string,
  remote: string,
  work: (command: RunningCommand) => Promise<unknown>,
): Promise<void> {
  const folder = posix.dirname(remote);
  const args = [folder.startsWith("/") ? folder : `./${folder}`, `./${posix.basename(remote)}`];
  const command = await execInSandbox(
    connection,
    { name, namespace },
    { command: ["sh", "-ec", script, "sh", ...args] },
  );
  const ended = Promise.all([command.exitCode, text(command.stderr)]).then(([code, said]) => {
    if (code !== 0) throw new Error(said.trim().split("\n")[0] || `tar exited with ${code}`);
  });
  await Promise.all([ended, work(command)]).finally(() => command.hangUp());
}

export async function copyIn(session: Session, name: string, { from, to = "./" }: Copy): Promise<void> {
  const remote = to.endsWith("/") ? to + basename(resolve(from)) : to;
  await withTar(session, name, 'mkdir -p "$1"; cd "$1"; tar -x -o -f -', remote, (command) => {
    command.stdout.resume();
    return packInto(command.stdin, from, posix.basename(remote));
  }).catch((cause) => Promise.reject(new Error(`cannot copy ${from} in: ${messageOf(cause)}`, { cause })));
}

export async function copyOut(session: Session, name: string, { from, to = "./" }: Copy): Promise<void> {
  const own = posix.basename(from);
  await withTar(session, name, 'cd "$1"; tar -c -f - "$2"', from, async (command) => {
    for (const entry of await unpackTo(to.endsWith("/") ? to + own : to, command.stdout, own)) {
      console.error(`warning: left out ${JSON.stringify(entry)}, which is no file, folder or link within ${from}`);
    }
  }).catch((cause) => Promise.reject(new Error(`cannot copy ${from} out: ${messageOf(cause)}`, { cause })));
}
