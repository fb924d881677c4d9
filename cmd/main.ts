import { Command } from "commander";
import { messageOf } from "../runtime/errors.ts";
import { packageVersion } from "../runtime/installation.ts";
import { addLabCommands } from "./lab-commands.ts";
import { addNodeCommands } from "./node-commands.ts";

// Each command imports its code when it runs, so that no process carries the memory of another's.
const program = new Command("skerry")
  .description("A small private cloud for Debian servers that speaks the Kubernetes API.")
  .version(packageVersion)
  .showHelpAfterError("Try --help.");
addNodeCommands(program);
addLabCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exit(1);
}
