import { output } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("How things are:");

command("ui", "Print a one-time link that signs a browser in to the web console, with your rights", [
  "kubectl skerry ui",
  'xdg-open "$(kubectl skerry ui)"',
])
  .addOption(output("json", "yaml"))
  .action(running(() => import("../commands/ui.ts")));
