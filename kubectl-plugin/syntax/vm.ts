import { duration, IMAGE_BUILD_PREFIX, lineCount, vmName } from "../arguments.ts";
import type { PowerFlags } from "../power.ts";
import { command, type Load, program, running, vmCommand } from "../program.ts";
import { commandForEach, needingOne, picking, VMS } from "../subjects.ts";

program.commandsGroup("Virtual machines:");

const FORCE = ["--force", "cut the power without asking the guest; unwritten data is lost"] as const;

const powerCommand = (about: Parameters<typeof command>, load: Load<[string, PowerFlags]>) =>
  commandForEach(VMS, about, load)
    .option("--no-wait", "return as soon as the request is stored")
    .option("--timeout <duration>", "how long to wait (default: 5m more than the VM's grace period)", duration);

powerCommand(
  ["start", "Start VMs, or resume paused ones", ["kubectl skerry start web", "kubectl skerry start -l app=shop"]],
  () => import("../commands/start.ts"),
);

powerCommand(
  [
    "stop",
    "Shut VMs down, keeping their disks and their places",
    ["kubectl skerry stop web db", "kubectl skerry stop web --force", "kubectl skerry stop -A -l env=test -o name"],
  ],
  () => import("../commands/stop.ts"),
).option(...FORCE);

powerCommand(
  ["restart", "Stop VMs and start them afresh, with any pending edits", ["kubectl skerry restart web"]],
  () => import("../commands/restart.ts"),
).option(...FORCE);

const logs = command("logs", "Print what a guest wrote to its serial port, or what an ImageBuild's script printed", [
  "kubectl skerry logs web",
  "kubectl skerry logs -f --tail 20 web",
  "kubectl skerry logs -f -l app=shop",
  "kubectl skerry logs -f imagebuild/bookworm",
]);
const readLogged = (text: string) => (IMAGE_BUILD_PREFIX.test(text) ? text : vmName(text));
needingOne(picking(logs, { ...VMS, read: readLogged }, "NAME, vm/NAME or imagebuild/NAME"), VMS)
  .option("-f, --follow", "keep printing, through restarts of the guest")
  .option("--tail <lines>", "begin with the last lines only (default: all; 10 of several VMs)", lineCount)
  .action(running(() => import("../commands/logs.ts")));

vmCommand("console", "Connect to a guest's serial port; Ctrl-] leaves", [
  "kubectl skerry console web",
  "echo uptime | kubectl skerry console web",
]).action(running(() => import("../commands/console.ts")));

vmCommand("exec", "Run a command in a guest, through its QEMU guest agent", [
  "kubectl skerry exec web -- uname -r",
  "kubectl skerry exec -i web -- sh -c 'cat > /etc/motd' < motd",
])
  .usage("[options] <vm> -- <command...>")
  .argument("<command...>", "the program and its arguments; no shell reads them")
  .option("-i, --stdin", "pass standard input to the command, up to 96Ki")
  .option("--timeout <duration>", "how long the command may take (default: 5m)", duration)
  .showHelpAfterError("The guest's command goes after --, as in: kubectl skerry exec web -- ls -l")
  .action(running(() => import("../commands/exec.ts")));
