import { duration } from "../arguments.ts";
import { command, running } from "../program.ts";

command("sync", "Have a GitSync fetch and apply now, and wait for that; or confirm what it holds", [
  "kubectl skerry sync production -n skerry-system",
  "kubectl skerry sync shop --healthy --timeout 20m",
  "kubectl skerry sync shop --confirm 5d41402abc4b-2a76b971 --only Volume/shop/old-data",
])
  .argument("<name>", "NAME or gitsync/NAME", (text) => text.replace(/^(git)?syncs?(\.skerry\.dev)?\//i, ""))
  .option("--healthy", "also wait until all its objects are Ready")
  .option("--confirm <code>", "carry out the held changes that were listed with this code; this can destroy data")
  .option("--only <object...>", "with --confirm: only these of them")
  .option("--timeout <duration>", "stop waiting after this long (default: 10m); the sync goes on", duration)
  .action(running(() => import("../commands/sync.ts")));
