import { Option } from "commander";
import { command, running } from "../program.ts";

command("storage", "Show Ceph's health, the Pools and the OSDs, or measure a Pool", [
  "kubectl skerry storage",
  "kubectl skerry storage bench default",
])
  .allowExcessArguments(false)
  .action(running(() => import("../commands/storage.ts")))
  .command("bench")
  .description("Measure a Pool on a scratch Volume of 256Mi. It competes with the guests for about half a minute")
  .argument("<pool>")
  .addOption(new Option("-o, --output <format>", "print this in place of text").choices(["json"]))
  .action(running(() => import("../commands/storage-bench.ts")));
