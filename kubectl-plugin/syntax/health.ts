import { Argument, Option } from "commander";
import { duration, nodeName } from "../arguments.ts";
import { command, running } from "../program.ts";

const health = command("health", "Show the health scores and what is wrong, or acknowledge a fault", [
  "kubectl skerry health",
  "kubectl skerry health n2",
  'kubectl skerry health acknowledge check/smart --node n2 --reason "disk ordered"',
])
  .argument("[node]", "show this node, with all its checks", nodeName)
  .addOption(new Option("-o, --output <format>", "print this in place of text").choices(["json"]))
  .action(running(() => import("../commands/health.ts")));

health
  .command("acknowledge")
  .description("Keep a fault off the scores, until the time is up or it gets worse")
  .argument("<fault>", "as kubectl skerry health names it")
  .option("--node <node>", "only on this node (default: wherever it is)", nodeName)
  .option("--reason <text>", "a note for other administrators")
  .option("--for <duration>", "how long (default: 168h)", duration)
  .option("--undo", "have it count again")
  .action(running(() => import("../commands/acknowledge.ts")));

command("maintenance", "Turn maintenance mode on or off, or print which it is. While it is on, no node is fenced", [
  "kubectl skerry maintenance on",
  "kubectl skerry maintenance off",
])
  .addArgument(new Argument("[mode]").choices(["on", "off"]))
  .action(running(() => import("../commands/maintenance.ts")));
