import { Option } from "commander";
import { allNamespaces, output, selector } from "../kubectl-flags.ts";
import { command, program, running } from "../program.ts";

program.commandsGroup("Files and Git:");

const files = () =>
  new Option(
    "-f, --filename <path>",
    "a file, a folder, a kustomize folder, a chart, or - for standard input; can be repeated",
  ).argParser((text, earlier: string[] = []) => [...earlier, text]);

command(
  "plan",
  "Say what applying files would do, and change nothing. Exits with 2 if it would fail, 3 if it loses data",
  [
    "kubectl skerry plan -f clusters/production",
    "kubectl skerry plan --sync production -n skerry-system -o markdown",
    "helm template shop ./chart | kubectl skerry plan -f - --field-manager helm --fail-on restart",
  ],
)
  .addOption(files())
  .option("--sync <name>", "as this GitSync would apply and prune them (without -f: its path in this checkout)")
  .addOption(new Option("--field-manager <name>", "as this tool would apply them (default: kubectl)").conflicts("sync"))
  .addOption(
    new Option("--fail-on <finding...>", "exit with 4 on these").choices(["restart", "delete", "change", "unchecked"]),
  )
  .addOption(output("json", "yaml", "markdown"))
  .action(running(() => import("../commands/plan.ts")));

command("validate", "Check files against the schemas and rules of their kinds, with no cluster", [
  "kubectl skerry validate -f clusters/production",
  "kubectl skerry validate -f vm.yaml -f volumes.yaml -o json",
])
  .addOption(files().makeOptionMandatory())
  .addOption(output("json", "yaml"))
  .action(async (flags) => {
    const { run } = await import("../commands/validate.ts");
    await run({ ...flags, namespace: program.opts().namespace });
  });

const exporting = running(() => import("../commands/export.ts"));

export const exportCommand = command(
  "export",
  "Write the cluster as manifests, without Secrets or what Skerry made itself; with -n, one namespace",
  [
    "kubectl skerry export --dir clusters/production",
    "kubectl skerry export -n shop > shop.yaml",
    "kubectl skerry export vm web",
  ],
)
  .option("--dir <folder>", "write a file for each kind and namespace into this new or empty folder")
  .addOption(selector("objects"))
  .addOption(allNamespaces("the whole cluster, also with -n"))
  .addOption(output("yaml", "json").conflicts("dir"))
  .action((flags) => exporting({ ...flags, only: flags.allNamespaces ? undefined : program.opts().namespace }));
