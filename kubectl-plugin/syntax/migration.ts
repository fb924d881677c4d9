import type { Command } from "commander";
import { duration, nodeName } from "../arguments.ts";
import { command, running, vmCommand } from "../program.ts";

const waiting = (to: Command) =>
  to
    .option("--no-wait", "return as soon as the request is stored")
    .option("--timeout <duration>", "stop waiting after this long; what has begun goes on", duration);

const moveCommand = (name: string, description: string, examples: string[]) =>
  waiting(vmCommand(name, description, examples))
    .option("--bandwidth <size>", "the most to send in a second, such as 100Mi (default: the Cluster's limit)")
    .option("--deadline <duration>", "give the move up after this long (default: the Cluster's)", duration);

const nodeCommand = (name: string, description: string, examples: string[]) =>
  waiting(command(name, description, examples)).argument("<node>", "NAME or node/NAME", nodeName);

const TO = ["--to <node>", "where to (default: the best node that fits)"] as const;

moveCommand("migrate", "Move a VM to another node for now, keeping its home node", [
  "kubectl skerry migrate web",
  "kubectl skerry migrate web --to n2 --bandwidth 100Mi",
  "kubectl skerry migrate web --cancel",
])
  .option(...TO)
  .option("--cancel", "give up the VM's moves that are not finished")
  .action(running(() => import("../commands/migrate.ts")));

moveCommand("unmigrate", "Bring a VM back to its home node", ["kubectl skerry unmigrate web"]).action(
  running(() => import("../commands/unmigrate.ts")),
);

moveCommand("move", "Move a VM, and make the new node its home", ["kubectl skerry move web --to n2"])
  .option(...TO)
  .action(running(() => import("../commands/move.ts")));

nodeCommand("drain", "Cordon a node and move its VMs away; uncordoning it cancels the moves", [
  "kubectl skerry drain n2",
]).action(running(() => import("../commands/drain.ts")));

nodeCommand("ready", "Uncordon a node and bring its VMs home", ["kubectl skerry ready n2"]).action(
  running(() => import("../commands/ready.ts")),
);
