import { Option } from "commander";
import { duration } from "../arguments.ts";
import { output } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("Servers and people:");

command("token", "Make a token with which servers can join the cluster", [
  "kubectl skerry token",
  "kubectl skerry token --role coordinator --ttl 5m",
])
  .addOption(new Option("--role <role>", "what it admits").choices(["hypervisor", "coordinator"]).default("hypervisor"))
  .option("--ttl <duration>", "how long it lasts, up to 24h (default: 15m)", duration)
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/token.ts")));

command("primary", "Print the primary coordinator, or make another the primary", [
  "kubectl skerry primary",
  "kubectl skerry primary n2",
])
  .argument("[node]", "the coordinator to hand over to")
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/primary.ts")));
