import { allNamespaces, output, selector } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("How things are:");

command("leases", "List who has which address on a Network. A tenant sees the VMs of one namespace", [
  "kubectl skerry leases default",
  "kubectl skerry leases prod -o json",
])
  .argument("<network>")
  .addOption(selector("VMs"))
  .addOption(allNamespaces("fail where you may not see all namespaces' VMs, in place of showing one's"))
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/leases.ts")));
