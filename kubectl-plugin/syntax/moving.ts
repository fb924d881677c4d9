import { Option } from "commander";
import { vmName } from "../arguments.ts";
import { BUSES, CARD_MODELS } from "../moving/source.ts";
import { command, program, running, subcommand } from "../program.ts";
import { exportCommand } from "./plan.ts";

program.commandsGroup("Virtual machines:");

const repeated = (text: string, earlier: string[] = []) => [...earlier, text];

const importing = running(() => import("../commands/import.ts"));

command("import", "Make VMs and their Volumes of an OVA, an OVF or a libvirt domain. It can be run again", [
  "kubectl skerry import appliance.ova --network 'VM Network=prod' --pool fast",
  "kubectl skerry import web.xml --disk vda=web.qcow2 --stopped",
  "kubectl skerry import appliance.ovf --dry-run -o json",
])
  .argument("<file>", "the .ova, .ovf or .xml")
  .option("--name <name>", "the new VM's name (default: that in the file)")
  .option("--network <[source=]network>", "the Network for one of the file's, or for all; can be repeated", repeated)
  .option("--pool <name>", "the Pool of its Volumes (default: default)")
  .option("--node <name>", "in a Local pool, the node for its Volumes (default: the one with the most free space)")
  .option("--disk <name=file>", "take this disk from that file or block device; can be repeated", repeated)
  .addOption(new Option("--bus <bus>", "put all disks on this bus (default: the nearest to their own)").choices(BUSES))
  .addOption(new Option("--card-model <model>", "likewise for the network cards").choices(CARD_MODELS))
  .option("--new-macs", "have MAC addresses assigned, so that it can run beside the original")
  .option("--stopped", "do not start it")
  .option("--vm <id>", "of several VMs in the file, only this")
  .option("--configuration <id>", "which of an OVF's configurations (default: its own)")
  .option("--dry-run", "print the objects and make none; needs no cluster and no disk files")
  .addOption(new Option("-o, --output <format>", "with --dry-run (default: yaml)").choices(["json", "yaml"]))
  .action(async (file, flags) => {
    if (!flags.dryRun) return importing(file, flags);
    const { preview } = await import("../commands/import.ts");
    await preview(file, { ...flags, namespace: program.opts().namespace });
  });

subcommand(exportCommand, "vm", "Save a VM and its disks as an OVA. It may be running", [
  "kubectl skerry export vm web",
  "kubectl skerry export vm web /mnt/usb/web.ova",
])
  .argument("<vm>", "NAME or vm/NAME", vmName)
  .argument("[file]", "the file to make, which must not exist (default: NAME.ova)")
  .hook("preAction", () => {
    if (exportCommand.opts().dir) throw new Error("--dir is for manifests; name the OVA after the VM's name");
  })
  .action(running(() => import("../commands/export-vm.ts")));
