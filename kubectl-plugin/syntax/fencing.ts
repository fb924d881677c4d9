import { duration, nodeName } from "../arguments.ts";
import { command, running } from "../program.ts";

command("fence", "Cut a node off, even one that is well, and restart its VMs elsewhere", [
  "kubectl skerry fence n2",
  "kubectl skerry fence n2 --confirm-off",
])
  .argument("<node>", "NAME or node/NAME", nodeName)
  .option("--confirm-off", "record your word that the node is off. If it is not, disks can be destroyed")
  .option("--no-wait", "return as soon as the request is stored")
  .option("--timeout <duration>", "stop waiting after this long; the fence goes on (default: 5m)", duration)
  .action(running(() => import("../commands/fence.ts")));
