import { Argument } from "commander";
import { duration, nodeName } from "../arguments.ts";
import { output, selector } from "../kubectl-flags.ts";
import { command, program, running, subcommand } from "../program.ts";

program.commandsGroup("How things are:");

const health = command("health", "Show the health scores and what is wrong, or acknowledge a fault", [
  "kubectl skerry health",
  "kubectl skerry health n2",
  'kubectl skerry health acknowledge check/smart --node n2 --reason "disk ordered"',
])
  .argument("[node]", "show this node, with all its checks", nodeName)
  .addOption(selector("nodes"))
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/health.ts")));

subcommand(health, "acknowledge", "Keep a fault off the scores, until the time is up or it gets worse", [
  'kubectl skerry health acknowledge check/smart --node n2 --reason "disk ordered"',
  "kubectl skerry health acknowledge n-plus-one --undo",
])
  .argument("<fault>", "as kubectl skerry health names it")
  .option("--node <node>", "only on this node (default: wherever it is)", nodeName)
  .option("--reason <text>", "a note for other administrators")
  .option("--for <duration>", "how long (default: 168h)", duration)
  .option("--undo", "have it count again")
  .action(running(() => import("../commands/acknowledge.ts")));

program.commandsGroup("Moves and maintenance:");

command("maintenance", "Turn maintenance mode on or off, or print which it is. While it is on, no node is fenced", [
  "kubectl skerry maintenance on",
  "kubectl skerry maintenance off",
])
  .addArgument(new Argument("[mode]").choices(["on", "off"]))
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/maintenance.ts")));
