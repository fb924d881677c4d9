import { Option } from "commander";
import { count, duration, nodeName, size } from "../arguments.ts";
import { output } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("Capacity:");

const ledger = (flags: string, description: string) =>
  new Option(flags, description).conflicts(["memory", "cpus", "disk", "pool", "filename"]);

command("whatif", "Say what would follow from losing nodes or applying a file, and change nothing", [
  "kubectl skerry whatif --lose n1 --lose n2",
  "kubectl skerry whatif -f vms.yaml -o json",
  "helm template shop ./chart | kubectl skerry whatif --lose n1 -f -",
])
  .option("--lose <node>", "a node that dies; can be repeated", (text, earlier: string[] = []) => [
    ...earlier,
    ...text.split(",").map(nodeName),
  ])
  .option(
    "-f, --filename <file>",
    "YAML or JSON that is applied, or - for standard input; can be repeated",
    (text, earlier: string[] = []) => [...earlier, text],
  )
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/whatif.ts")));

command("capacity", "Show what is booked now or was at a past time, or how many more VMs of a shape fit", [
  "kubectl skerry capacity",
  "kubectl skerry capacity --cpus 4 --memory 8Gi --disk 40Gi --pool fast",
  "kubectl skerry capacity -f vm.yaml -o json",
  "kubectl skerry capacity --at 2030-01-31T12:00:00Z --by owner --location rack-a -o csv",
])
  .option("--memory <size>", "the shape's memory", size)
  .option("--cpus <count>", "its CPUs (default: 1)", count)
  .option("--disk <size>", "its disk (default: 1Gi)", size)
  .option("--pool <name>", "the Pool of its disk (default: default)")
  .addOption(
    new Option("-f, --filename <file>", "take the shape, with its rules, from the one VM in this file").conflicts([
      "memory",
      "cpus",
      "disk",
      "pool",
    ]),
  )
  .addOption(ledger("--at <time>", "read the ledger at a time, a date, so long ago (7d, 90m), or now"))
  .addOption(
    ledger("--by <what>", "how to group the ledger (default: location)").choices([
      "location",
      "type",
      "owner",
      "allocation",
    ]),
  )
  .addOption(ledger("--location <provider>", "count only this Provider and what is below it"))
  .addOption(ledger("--type <type>", "count only this AllocationType, or VirtualMachine or Volume"))
  .addOption(ledger("--owner <namespace>", "count only this namespace"))
  .addOption(output("json", "yaml", "csv"))
  .action(running(() => import("../commands/capacity.ts")));

command("rebalance", "Show a few moves that mend placement rules and N+1 and even out the nodes", [
  "kubectl skerry rebalance",
  "kubectl skerry rebalance --apply --max-moves 5",
])
  .option("--apply", "make the moves, one after the other")
  .option("--max-moves <count>", "the most to plan", count, 20)
  .option("--timeout <duration>", "stop when a move takes longer than this; that move goes on", duration)
  .addOption(output("json", "yaml").conflicts("apply"))
  .action(running(() => import("../commands/rebalance.ts")));
