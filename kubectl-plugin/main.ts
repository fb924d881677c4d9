import { hasCode, messageOf } from "../runtime/errors.ts";
import { program } from "./program.ts";
import "./syntax/vm.ts";
import "./syntax/provisioning.ts";
import "./syntax/migration.ts";
import "./syntax/fencing.ts";
import "./syntax/placement.ts";
import "./syntax/plan.ts";
import "./syntax/snapshots.ts";
import "./syntax/storage.ts";
import "./syntax/networks.ts";
import "./syntax/cluster.ts";
import "./syntax/health.ts";
import "./syntax/access.ts";
import "./syntax/git-sync.ts";

// A reader such as `head` may leave before the output ends.
process.stdout.on("error", (error) => {
  if (!hasCode(error, "EPIPE")) throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exitCode ||= 1;
}
