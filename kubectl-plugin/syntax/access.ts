import { duration } from "../arguments.ts";
import { output, refusing } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("Servers and people:");

const grant = command("grant", "Give someone a role in a namespace, and print a kubeconfig for them", [
  "kubectl skerry grant alice -n team-a --role admin > alice.kubeconfig",
  "kubectl skerry grant oncall --cluster-wide --role cluster-admin --duration 12h > oncall.kubeconfig",
])
  .argument("<user>", "a name for them; it becomes a ServiceAccount")
  .option("--role <name>", "view, edit, admin or another ClusterRole; it replaces the one granted before", "edit")
  .option("--duration <duration>", "how long the kubeconfig works, up to 8760h (default: 2160h, 90 days)", duration)
  .option("--cluster-wide", "give the role in all namespaces, and on nodes, images, pools and networks")
  .addOption(output("yaml", "json"))
  .action(running(() => import("../commands/grant.ts")));

const revoke = command("revoke", "Void every kubeconfig that was granted to someone", [
  "kubectl skerry revoke alice -n team-a",
])
  .argument("<user>", "the name that was given to grant")
  .option("--cluster-wide", "for someone who was granted a role with --cluster-wide")
  .action(running(() => import("../commands/revoke.ts")));

for (const one of [grant, revoke]) refusing(one, { "-A": "for all namespaces and more, give --cluster-wide" });
