import { output } from "../kubectl-flags.ts";
import { command, program, running, subcommand } from "../program.ts";

program.commandsGroup("How things are:");

const storage = command("storage", "Show Ceph's health, the Pools and the OSDs, or measure a Pool", [
  "kubectl skerry storage",
  "kubectl skerry storage bench default",
])
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/storage.ts")));

subcommand(
  storage,
  "bench",
  "Measure a Pool on a scratch Volume of 256Mi. It competes with the guests for about half a minute",
  ["kubectl skerry storage bench default -o json"],
)
  .argument("<pool>")
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/storage-bench.ts")));
