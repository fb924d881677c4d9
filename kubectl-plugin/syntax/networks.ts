import { Option } from "commander";
import { command, running } from "../program.ts";

command("leases", "List who has which address on a Network. A tenant sees the VMs of one namespace", [
  "kubectl skerry leases default",
  "kubectl skerry leases prod -o json",
])
  .argument("<network>")
  .addOption(new Option("-o, --output <format>", "print this in place of text").choices(["json"]))
  .action(running(() => import("../commands/leases.ts")));
