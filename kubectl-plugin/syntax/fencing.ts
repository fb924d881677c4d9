import { duration, nodeName } from "../arguments.ts";
import { refusing } from "../kubectl-flags.ts";
import { command, program } from "../program.ts";
import { objectOutput, yielding } from "../subjects.ts";

program.commandsGroup("Moves and maintenance:");

const fence = command("fence", "Cut a node off, even one that is well, and restart its VMs elsewhere", [
  "kubectl skerry fence n2",
  "kubectl skerry fence n2 --confirm-off",
])
  .argument("<node>", "NAME or node/NAME", nodeName)
  .option("--confirm-off", "record your word that the node is off. If it is not, disks can be destroyed")
  .option("--no-wait", "return as soon as the request is stored")
  .option("--timeout <duration>", "stop waiting after this long; the fence goes on (default: 5m)", duration)
  .addOption(objectOutput())
  .action(
    yielding(
      () => import("../commands/fence.ts"),
      ([name]) => ({ kind: "node", name }),
    ),
  );
refusing(fence, { "-l": "a fence cuts the power, so each node has to be named" });
