// The scripts that a machine's own shell runs. None of them runs on the node.
import { dirname } from "node:path";
import { METADATA_FILE, type SandboxCommand, type TerminalSize } from "../../resources/sandbox-exec.ts";
import type { SandboxMachine } from "../../resources/sandbox-machine.ts";
import type { Files } from "./driver.ts";
import { PROXY_PORT } from "./proxy/listener.ts";

export const FILES_FOLDER = dirname(METADATA_FILE);
export const ENV_FILE = `${FILES_FOLDER}/env`;

export const quote = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

/** With `command`, a shell goes on after refusing a variable of its own, such as bash's UID. */
export const exporting = (env: Record<string, string>) =>
  Object.entries(env)
    .map(([name, value]) => `command export ${quote(`${name}=${value}`)}\n`)
    .join("");

/** What a leased machine is told. The metadata comes last, and so wins. */
export function filesFor({ spec }: SandboxMachine, proxyHost: string): Files {
  const { metadata = {} } = spec.holder ?? {};
  const proxy = `${proxyHost}:${PROXY_PORT}`;
  const ways = { http_proxy: `http://${proxy}`, https_proxy: `http://${proxy}`, all_proxy: `socks5h://${proxy}` };
  const lower = { ...ways, no_proxy: "localhost,127.0.0.1,::1" };
  const upper = Object.fromEntries(Object.entries(lower).map(([name, value]) => [name.toUpperCase(), value]));
  return {
    "metadata.json": `${JSON.stringify(metadata)}\n`,
    env: exporting({ ...lower, ...upper, SKERRY_METADATA: METADATA_FILE, ...metadata }),
  };
}

/** Becomes the command, in the home folder and with its environment, part of which may be in `envFile`. */
export const launching = ({ command, env, terminal }: SandboxCommand, envFile?: string): string =>
  `export HOME="\${HOME:-/root}"; cd "$HOME" 2>/dev/null; . ${ENV_FILE}
${exporting({ ...(terminal && { TERM: "xterm" }), ...env })}${envFile ? `. ${envFile}\n` : ""}exec ${command.map(quote).join(" ")}`;

export const sizing = ({ rows, columns }: TerminalSize): string => `stty rows ${rows} cols ${columns}`;

/** Runs `script` on a new terminal, whose name it writes to `nameFile`. */
export const onTerminal = (script: string, size: TerminalSize, nameFile: string): string =>
  `command -v script >/dev/null || { echo "this machine has no terminals: install util-linux's script in it" >&2; exit 126; }
SHELL=/bin/sh exec script -qefc ${quote(`tty >${nameFile}; ${sizing(size)}; ${script}`)} /dev/null`;

/**
 * Runs `script` between pipes that lead to the descriptors 3, 4 and 5, and ends with its status once both outputs are
 * drained. Jobs open /dev/stderr and its kin, which works on a pipe of their own and not on a socket or a port. The
 * trap lets the pipes outlive a job's `kill 0`.
 */
export const throughPipes = (script: string): string =>
  `trap '' HUP INT TERM
{ cat <&3 4>&- 5>&- & } | { exec 3<&-; exit "$({ { { (exec 2>&1 >&7 4>&- 5>&- 6>&- 7>&-; trap - HUP INT TERM
${script}
); echo $? >&6; } | cat >&5; } 7>&1 | cat >&4; } 6>&1)"; }`;

/** The same, for a shell that has the command's streams as its own. */
export const throughOwnPipes = (script: string): string =>
  `exec 3<&0 4>&1 5>&2 </dev/null >/dev/null 2>&1\n${throughPipes(script)}`;
