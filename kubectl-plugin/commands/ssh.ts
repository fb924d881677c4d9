import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { hasCode } from "../../runtime/errors.ts";
import type { Login } from "../arguments.ts";
import { runningVm } from "../running-vm.ts";
import type { Session } from "../session.ts";

interface Flags {
  port: number;
  identity?: string;
  network?: string;
  context?: string;
  kubeconfig?: string;
}

/** ssh replaces its own % tokens in a ProxyCommand, and then has a shell read it. */
const quoted = (word: string) => `'${word.replaceAll("'", "'\\''").replaceAll("%", "%%")}'`;

export async function run(
  session: Session,
  { user, name }: Login,
  rest: string[],
  _own: object,
  command: { optsWithGlobals(): Flags },
): Promise<void> {
  const { port, identity, network, context, kubeconfig } = command.optsWithGlobals();
  const { namespace } = session;
  const { metadata } = await runningVm(session, name);
  const flags = Object.entries({ namespace, context, kubeconfig, network }).flatMap(([flag, value]) =>
    value ? `--${flag}=${value}` : [],
  );
  const proxy = [process.execPath, process.argv[1] ?? "", "port-forward", "--stdio", ...flags, name, `${port}`];
  const host = `${name}.${namespace}`;
  const args = [
    ...["-o", `ProxyCommand=${proxy.map(quoted).join(" ")}`],
    // A VM that is made anew has a new host key, and another cluster may have a VM of this name.
    ...["-o", `HostKeyAlias=${host}.${metadata.uid}`],
    ...(user ? ["-l", user] : []),
    ...(identity ? ["-i", identity] : []),
    host,
    ...rest,
  ];
  const ssh = spawn("ssh", args, { stdio: "inherit" });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => ssh.kill(signal));
  const [code, signal] = await once(ssh, "exit").catch((error) => {
    throw hasCode(error, "ENOENT") ? new Error("there is no ssh on the PATH. Install OpenSSH's client") : error;
  });
  process.exitCode = code ?? 128 + constants.signals[signal as NodeJS.Signals];
}
