import type { Command } from "commander";
import { duration } from "../arguments.ts";
import type { MoveFlags } from "../moves.ts";
import { type command, type Load, program } from "../program.ts";
import { commandForEach, NODES, VMS } from "../subjects.ts";

program.commandsGroup("Moves and maintenance:");

const waiting = (to: Command) =>
  to
    .option("--no-wait", "return as soon as the request is stored")
    .option("--timeout <duration>", "stop waiting after this long; what has begun goes on", duration);

const moveCommand = (about: Parameters<typeof command>, load: Load<[string, MoveFlags]>) =>
  waiting(commandForEach(VMS, about, load))
    .option("--bandwidth <size>", "the most to send in a second, such as 100Mi (default: the Cluster's limit)")
    .option("--deadline <duration>", "give the move up after this long (default: the Cluster's)", duration);

const TO = ["--to <node>", "where to (default: the best node that fits)"] as const;

moveCommand(
  [
    "migrate",
    "Move VMs to other nodes for now, keeping their home nodes",
    [
      "kubectl skerry migrate web",
      "kubectl skerry migrate web --to n2 --bandwidth 100Mi",
      "kubectl skerry migrate -l app=shop",
      "kubectl skerry migrate web --cancel",
    ],
  ],
  () => import("../commands/migrate.ts"),
)
  .option(...TO)
  .option("--cancel", "give up the VM's moves that are not finished");

moveCommand(
  ["unmigrate", "Bring VMs back to their home nodes", ["kubectl skerry unmigrate web"]],
  () => import("../commands/unmigrate.ts"),
);

moveCommand(
  ["move", "Move VMs, and make the new node their home", ["kubectl skerry move web --to n2"]],
  () => import("../commands/move.ts"),
).option(...TO);

waiting(
  commandForEach(
    NODES,
    [
      "drain",
      "Cordon nodes and move their VMs away; uncordoning cancels the moves",
      ["kubectl skerry drain n2", "kubectl skerry drain -l rack=a"],
    ],
    () => import("../commands/drain.ts"),
  ),
);

waiting(
  commandForEach(
    NODES,
    ["ready", "Uncordon nodes and bring their VMs home", ["kubectl skerry ready n2"]],
    () => import("../commands/ready.ts"),
  ),
);
