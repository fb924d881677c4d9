import { duration } from "../arguments.ts";
import { program } from "../program.ts";
import { commandForEach } from "../subjects.ts";

program.commandsGroup("Files and Git:");

const read = (text: string) => text.replace(/^(git)?syncs?(\.skerry\.dev)?\//i, "");

commandForEach(
  { kind: "gitsync", plural: "GitSyncs", namespaced: true, read },
  [
    "sync",
    "Have GitSyncs fetch and apply now, and wait for that; or confirm what one holds",
    [
      "kubectl skerry sync production -n skerry-system",
      "kubectl skerry sync shop --healthy --timeout 20m",
      "kubectl skerry sync shop --confirm 5d41402abc4b-2a76b971 --only Volume/shop/old-data",
    ],
  ],
  () => import("../commands/sync.ts"),
)
  .option("--healthy", "also wait until all its objects are Ready")
  .option("--confirm <code>", "carry out the held changes that were listed with this code; this can destroy data")
  .option("--only <object...>", "with --confirm: only these of them")
  .option("--timeout <duration>", "stop waiting after this long (default: 10m); the sync goes on", duration);
