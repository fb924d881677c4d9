import { Argument, type Command, Option } from "commander";
import { FAULTS, type Fault } from "../lab/fault.ts";
import { Lab, type Plan, ROUTER } from "../lab/lab.ts";
import { seconds } from "../runtime/clock.ts";
import { count, dirOption, duration } from "./arguments.ts";

export function addLabCommands(program: Command): void {
  const lab = program.command("lab").description("A sealed cluster on this machine. Needs root.");
  const command = (name: string, hidden = false) => lab.command(name, { hidden }).addOption(dirOption("its folder"));

  command("up")
    .description("Start a lab, and return when it is ready.")
    .option("--nodes <count>", "how many nodes a new lab has (default: 1)", count)
    .addOption(
      new Option("--storage <type>", "what holds a new lab's Volumes (default: local)").choices(["local", "ceph"]),
    )
    .action(async ({ dir, ...shape }: { dir: string } & Partial<Plan>) => {
      const { labUp } = await import("../lab/up.ts");
      const lab = new Lab(dir);
      await labUp(lab, shape);
      console.log(`The lab is ready. Use it with: export KUBECONFIG=${lab.kubeconfig}`);
    });

  command("exec")
    .description("Run a command inside a node.")
    .usage("--dir <folder> <node> -- <command...>")
    .arguments("<node> <command...>")
    .action(async (node: string, commandLine: string[], { dir }: { dir: string }) => {
      const { labExec } = await import("../lab/exec.ts");
      process.exitCode = await labExec(new Lab(dir), node, commandLine);
    });

  command("fault")
    .description("Break a node, or heal it.")
    .argument("<node>")
    .addArgument(new Argument("<kind>").choices(FAULTS))
    .addOption(
      new Option("--for <duration>", "how long the agent stays down").argParser(duration).default(seconds(30), "30s"),
    )
    .action(async (node: string, fault: Fault, options: { dir: string; for: number }) => {
      const { labFault } = await import("../lab/fault.ts");
      await labFault(new Lab(options.dir), node, fault, options.for);
    });

  command("router")
    .description("Start an upstream BGP router, which `lab exec` knows as the node router.")
    .action(async ({ dir }: { dir: string }) => {
      await (await import("../lab/router.ts")).labRouter(new Lab(dir));
      const bgp = { peers: [ROUTER.address, ROUTER.address6].map((address) => ({ address, asn: ROUTER.asn })) };
      const patch = JSON.stringify({ spec: { bgp } });
      console.log(`The router runs. Peer with it: kubectl patch cluster cluster --type merge -p '${patch}'`);
    });

  command("down")
    .description("End every process of a lab. Its data stays in its folder.")
    .action(async ({ dir }: { dir: string }) => (await import("../lab/down.ts")).labDown(new Lab(dir)));

  lab
    .command("image")
    .description("Build a guest's image into the user's cache, and print its path. Only debian needs root.")
    .addArgument(new Argument("[name]").choices(["tiny", "debian"]).default("tiny"))
    .action(async (name: string) => {
      if (name === "tiny") console.log(await (await import("../lab/tiny/image.ts")).tinyImage());
      else console.log(await (await import("../lab/debian/image.ts")).debianImage());
    });

  // What `lab up` starts inside the namespaces that it makes.
  command("hub", true).action(async ({ dir }: { dir: string }) => (await import("../lab/hub.ts")).runHub(new Lab(dir)));
  command("boot-router", true).action(async ({ dir }: { dir: string }) =>
    (await import("../lab/router.ts")).bootRouter(new Lab(dir)),
  );
  command("node", true)
    .argument("<node>")
    .action(async (node: string, { dir }: { dir: string }) =>
      (await import("../lab/node/boot.ts")).bootNode(new Lab(dir), node),
    );
}
