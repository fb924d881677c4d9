// A machine's files, by way of the commands that both busybox and coreutils have.
import type { Readable } from "node:stream";
import type { RunningCommand } from "../../runtime/sandbox-exec.ts";
import type { Exec } from "./exec.ts";
import type { Attributes } from "./sftp-packets.ts";

const MOST_OUTPUT = 4 * 2 ** 20;
const MOST_ERROR_OUTPUT = 64 * 1024;
const FORMAT = "%s %u %g %f %X %Y";

async function bounded(output: Readable, most: number): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of output) {
    length += chunk.length;
    if (length > most) throw new RangeError("the answer is too long; use tar over ssh");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function attributesIn(line: string): Attributes {
  const numbers = line.split(" ").map((word, index) => Number.parseInt(word, index === 3 ? 16 : 10) || 0);
  const [size = 0, uid = 0, gid = 0, mode = 0, atime = 0, mtime = 0] = numbers;
  return { size, uid, gid, mode, atime: atime >>> 0, mtime: mtime >>> 0 };
}

/** So that no command takes it for an option. */
const safe = (path: string) => (path.startsWith("/") ? path : `./${path}`);
const octal = (mode: number) => (mode & 0o7777).toString(8);

/** A command that reads or writes a file. `done` fails with what the command has said. */
export interface Transfer {
  command: RunningCommand;
  done: Promise<void>;
}

export class ShellFiles {
  readonly #exec: Exec;

  constructor(exec: Exec) {
    this.#exec = exec;
  }

  async #start(script: string, ...args: string[]): Promise<Transfer> {
    const command = await this.#exec({ command: ["sh", "-ec", script, "sh", ...args], env: { LC_ALL: "C" } });
    const done = Promise.all([command.exitCode, bounded(command.stderr, MOST_ERROR_OUTPUT)]).then(([code, said]) => {
      if (code !== 0) throw new Error(said.trim() || `a command exited with ${code}`);
    });
    done.catch(() => command.hangUp());
    return { command, done };
  }

  async #run(script: string, ...args: string[]): Promise<string> {
    const { command, done } = await this.#start(script, ...args);
    command.stdin.end();
    const [output] = await Promise.all([bounded(command.stdout, MOST_OUTPUT), done]).finally(() => command.hangUp());
    return output.replace(/\n$/, "");
  }

  read = (path: string, offset: number) => this.#start(offset ? `tail -c +${offset + 1} "$1"` : 'cat "$1"', safe(path));

  async write(path: string, offset: number | "End"): Promise<Transfer> {
    // dd moves the offset of the descriptor that it shares with cat.
    const seek = offset ? `dd bs=1 count=0 seek=${offset} conv=notrunc 2>/dev/null;` : "";
    const transfer = await this.#start(offset === "End" ? 'cat >>"$1"' : `{ ${seek} cat; } 1<>"$1"`, safe(path));
    transfer.command.stdout.resume();
    return transfer;
  }

  checkReadable = (path: string) => this.#run('[ ! -d "$1" ] || cat "$1"; : <"$1"', safe(path));

  /** Resolves to whether it has made the file, which only its owner can then read. */
  async prepare(path: string, how: Record<"create" | "truncate" | "exclusive", boolean>): Promise<boolean> {
    const there = how.exclusive ? "echo File exists >&2; exit 1" : `: ${how.truncate ? ">" : ">>"}"$1"`;
    const absent = how.create ? 'umask 77; : >"$1"; echo made' : 'cat "$1"';
    return (await this.#run(`if [ -e "$1" ]; then ${there}; else ${absent}; fi`, safe(path))) === "made";
  }

  stat = async (path: string, follow: boolean) =>
    attributesIn(await this.#run(`stat ${follow ? "-L" : ""} -c "${FORMAT}" "$1"`, safe(path)));

  async list(path: string): Promise<{ name: string; attributes: Attributes }[]> {
    // A slash ends a name, as the only character that cannot be in one.
    const script = `cd "$1" 2>/dev/null || ls "$1/"; find . -mindepth 1 -maxdepth 1 -exec stat -c "${FORMAT} %n/" {} +`;
    const parts = (await this.#run(script, safe(path))).split("/");
    return parts.flatMap((name, index) =>
      index % 2 ? { name, attributes: attributesIn(parts[index - 1] ?? "") } : [],
    );
  }

  async change(path: string, { size, uid, gid, mode, mtime }: Partial<Attributes>): Promise<void> {
    const steps = [
      size !== undefined && `[ ! -f "$1" ] || dd if=/dev/null of="$1" bs=1 seek=${size}`,
      uid !== undefined && `chown ${uid}:${gid} "$1"`,
      mtime !== undefined && `touch -c -d @${mtime} "$1"`,
      mode !== undefined && `chmod ${octal(mode)} "$1"`,
    ].filter(Boolean);
    if (steps.length > 0) await this.#run(steps.join("\n"), safe(path));
  }

  resolve = async (path: string) =>
    (
      await this.#run(
        'if [ -d "$1" ]; then cd -P "$1"; pwd -P; else d=$(dirname "$1"); ls -d "$d/" >/dev/null; cd -P "$d"; printf "%s/" "$PWD"; basename "$1"; fi',
        safe(path),
      )
    ).replace(/^\/\//, "/");

  remove = (path: string) => this.#run('rm "$1"', safe(path));
  makeFolder = (path: string, mode = 0o777) => this.#run(`mkdir -m ${octal(mode & ~0o022)} "$1"`, safe(path));
  removeFolder = (path: string) => this.#run('rmdir "$1"', safe(path));
  rename = (from: string, to: string) => this.#run('mv -fT "$1" "$2"', safe(from), safe(to));
  readLink = (path: string) => this.#run('readlink "$1"', safe(path));
  link = (target: string, path: string) => this.#run('ln -sT -- "$1" "$2"', target, safe(path));
}
