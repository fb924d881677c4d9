import { hasCode, messageOf } from "../runtime/errors.ts";
import { program } from "./program.ts";
import "./syntax/insight.ts";
import "./syntax/vm.ts";
import "./syntax/connections.ts";
import "./syntax/provisioning.ts";
import "./syntax/migration.ts";
import "./syntax/fencing.ts";
import "./syntax/placement.ts";
import "./syntax/plan.ts";
import "./syntax/snapshots.ts";
import "./syntax/moving.ts";
import "./syntax/sandboxes.ts";
import "./syntax/storage.ts";
import "./syntax/networks.ts";
import "./syntax/cluster.ts";
import "./syntax/health.ts";
import "./syntax/diagnostics.ts";
import "./syntax/access.ts";
import "./syntax/git-sync.ts";
import "./syntax/ui.ts";
import "./syntax/completion.ts";

// A reader such as `head` may leave before the output ends.
process.stdout.on("error", (error) => {
  if (!hasCode(error, "EPIPE")) throw error;
  process.exit();
});

try {
  const [first, ...words] = process.argv.slice(2);
  // A line that is still being typed would not parse.
  if (first === "__complete") await (await import("./completion.ts")).printCompletion(program, words);
  else await program.parseAsync();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exitCode ||= 1;
}
