import { login, type PortPair, port, portPair } from "../arguments.ts";
import { output, refusing } from "../kubectl-flags.ts";
import { command, program, running, vmCommand } from "../program.ts";

program.commandsGroup("Virtual machines:");

const NETWORK = [
  "--network <name>",
  "the Network of the card to use (default: the first that has an address)",
] as const;

vmCommand("vnc", "Bring a guest's screen to a local port with a password, and open vncviewer on it", [
  "kubectl skerry vnc web",
  "kubectl skerry vnc web --port 5901 --no-viewer",
])
  .option("--port <port>", "the port of 127.0.0.1 to listen on (default: a free one)", port)
  .option("--no-viewer", "start no viewer")
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/vnc.ts")));

const ssh = command("ssh", "Log in to a guest with your own ssh, through the API server", [
  "kubectl skerry ssh debian@web",
  "kubectl skerry ssh debian@web -i ~/.ssh/id_ed25519 -- uptime",
  "kubectl skerry ssh debian@web -- -N -L 5432:localhost:5432",
])
  .usage("[options] [user@]<vm> [-- <ssh's options and command>]")
  .argument("<vm>", "NAME or vm/NAME, after USER@ if need be", login)
  .argument("[rest...]", "for ssh itself")
  .option("-p, --port <port>", "the guest's port", port, 22)
  .option("-i, --identity <file>", "the private key")
  .option(...NETWORK)
  .showHelpAfterError("ssh's own options go after --, as in: kubectl skerry ssh web -- -v")
  .action(running(() => import("../commands/ssh.ts")));
refusing(ssh, {
  "-l": "write the user as USER@VM",
  "-A": "it logs in to one VM",
  "-o": "it prints what the guest does",
});

vmCommand("port-forward", "Bring TCP ports of a guest to this machine. Its Firewalls see the gateway connect", [
  "kubectl skerry port-forward web 8080:80",
  "kubectl skerry port-forward db 5432 :22",
])
  .argument(
    "<port...>",
    "[LOCAL:]REMOTE; with :REMOTE a free local port is picked",
    (text, earlier: PortPair[] = []) => [...earlier, portPair(text)],
  )
  .option("--address <address>", "the local address to listen on", "127.0.0.1")
  .option(...NETWORK)
  .option("--stdio", "carry one connection on standard input and output, as for ssh's ProxyCommand")
  .action(running(() => import("../commands/port-forward.ts")));
