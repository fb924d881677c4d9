import { type Command, Option } from "commander";
import type { Flags } from "../commands/top.ts";
import { allNamespaces, output, selector } from "../kubectl-flags.ts";
import { command, program, running, subcommand } from "../program.ts";
import type { Session } from "../session.ts";
import { NODES, picking, VMS } from "../subjects.ts";

program.commandsGroup("How things are:");

command("status", "Show on one screen what needs attention, and how the cluster or your namespace is", [
  "kubectl skerry status",
  "kubectl skerry status -n shop -o wide",
])
  .addOption(selector("VMs, Volumes and the like"))
  .addOption(allNamespaces("in all namespaces (the default for those who may see the Cluster)"))
  .addOption(output("wide", "json", "yaml"))
  .action(running(() => import("../commands/status.ts")));

picking(
  command("why", "Explain why a VM is not running, and what to do; with no name, of each that should be", [
    "kubectl skerry why web",
    "kubectl skerry why -A",
  ]),
  VMS,
)
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/why.ts")));

function ranking(to: Command, what: "nodes" | "vms" | "both"): Command {
  const measures = ["cpu", "memory", ...(what === "nodes" ? [] : ["disk", "network"]), "name"];
  const load = async () => {
    const { top } = await import("../commands/top.ts");
    // `top` takes --sort-by and --no-headers from the line before its subcommands can.
    return { run: (session: Session) => top(session, what, to.processedArgs[0] ?? [], to.optsWithGlobals<Flags>()) };
  };
  return to
    .addOption(new Option("--sort-by <measure>", "the busiest come first").choices(measures).default("cpu"))
    .option("--no-headers", "leave out the line of headings")
    .addOption(output("wide", "json", "yaml"))
    .action(running(load));
}

const top = command("top", "Show what nodes and VMs use of CPU, memory, disks and network", [
  "kubectl skerry top",
  "kubectl skerry top vms -A --sort-by disk",
]);
ranking(top.addOption(selector("VMs")).addOption(allNamespaces()), "both");

const nodes = subcommand(top, "nodes", "Show what nodes use", ["kubectl skerry top nodes --sort-by memory"]);
ranking(picking(nodes.alias("node"), NODES), "nodes");

const vms = subcommand(top, "vms", "Show what VMs use", ["kubectl skerry top vms -l app=shop -o wide"]);
ranking(picking(vms.alias("vm"), VMS), "vms");
