import { Argument, Option } from "commander";
import { duration, nodeName } from "../arguments.ts";
import { refusing } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("How things are:");

const report = command("report", "Gather objects, events, metrics and logs into one file, without secrets", [
  "kubectl skerry report",
  "kubectl skerry report outage.tar.gz",
])
  .argument("[file]", "where to save it, or - for standard output (default: skerry-report-TIME.tar.gz)")
  .option("--timeout <duration>", "how long to wait for each part (default: 20s)", duration)
  .action(running(() => import("../commands/report.ts")));
const WHOLE = "it gathers all that you may read, in every namespace";
refusing(report, { "-n": WHOLE, "-A": WHOLE, "-l": WHOLE, "-o": "name the file as its argument" });

command("profile", "Save a CPU profile or a heap snapshot of an API server or an agent, for Chrome's DevTools", [
  "kubectl skerry profile cpu --for 10s",
  "kubectl skerry profile heap --agent n2",
])
  .addArgument(new Argument("<type>", "a heap snapshot stops the process, and holds its keys").choices(["cpu", "heap"]))
  .argument("[file]", "where to save it, or - for standard output (default: a name with the time)")
  .option("--coordinator <node>", "this node's API server (default: the one that answers)", nodeName)
  .addOption(new Option("--agent <node>", "this node's agent").argParser(nodeName).conflicts("coordinator"))
  .option("--for <duration>", "how long to watch the CPU, up to 5m (default: 30s)", duration)
  .action(running(() => import("../commands/profile.ts")));
