import { Argument, type Command, Option } from "commander";
import { address, cidr, dirOption, httpsUrls, lifetime, path, port, server } from "./arguments.ts";
import { DataDir } from "./data-dir.ts";
import type { InitOptions } from "./init.ts";
import type { JoinOptions } from "./join.ts";
import { stopSignal } from "./stop-signal.ts";
import type { UpOptions } from "./up.ts";

const components = {
  certificates: async () => (await import("./run-certificates.ts")).renewCertificates,
  apiserver: async () => (await import("./run-apiserver.ts")).runControlPlane,
  agent: async () => (await import("./run-agent.ts")).runNodeAgent,
};

export function addNodeCommands(program: Command): void {
  const nodeCommand = (name: string, description: string) =>
    program
      .command(name)
      .description(description)
      .addOption(dirOption("where all the node's data is kept"))
      .option("--port <port>", "the API's port (default: 6443)", port)
      .option("--node-name <name>", "the Node's name, which stays for good (default: the host name)")
      .option("--libvirt-socket <path>", "libvirtd's socket (default: /run/libvirt/libvirt-sock)", path);
  const defaultCidr = () =>
    new Option("--default-cidr <cidr>", "the range of a new cluster's Network (default: 10.213.0.0/20)").argParser(
      cidr,
    );
  const prepared = (dir: string) => console.log(`The node is prepared. Run it with: skerry up --dir ${dir}`);

  nodeCommand("init", "Prepare the first coordinator of a new cluster.")
    .requiredOption("--address <ip>", "this server's address on the cluster network", address)
    .addOption(defaultCidr())
    .option("--certificate-lifetime <duration>", "how long nodes' certificates last (default: 3 years)", lifetime)
    .option("--etcd <urls>", "an external etcd's members, separated by commas", httpsUrls)
    .option("--etcd-ca <file>", "the authority of that etcd", path)
    .option("--etcd-cert <file>", "a client certificate for it", path)
    .option("--etcd-key <file>", "the key of that certificate", path)
    .action(async (options: InitOptions) => {
      await (await import("./init.ts")).init(options);
      prepared(options.dir);
    });

  nodeCommand("join", "Prepare a further node of a running cluster.")
    .requiredOption("--address <ip>", "this server's address on the cluster network", address)
    .requiredOption("--server <address>", "a coordinator's API, as ADDRESS or ADDRESS:PORT", server)
    .addOption(
      new Option("--token <token>", "from `kubectl skerry token`").env("SKERRY_JOIN_TOKEN").makeOptionMandatory(),
    )
    .action(async (options: JoinOptions) => {
      await (await import("./join.ts")).join(options);
      prepared(options.dir);
    });

  nodeCommand("up", "Run a node in the foreground: one that init or join prepared, or else a single one.")
    .option("--address <ip>", "the address that the API and the agent listen on (default: 127.0.0.1)", address)
    .addOption(defaultCidr())
    .option("--no-agent", "run only the control plane, which needs no root and runs no VM")
    .action(async (options: UpOptions) => {
      const signal = stopSignal();
      await (await import("./up.ts")).up(options, signal);
    });

  program
    .command("run", { hidden: true })
    .description("Run one of the processes that `skerry up` starts.")
    .addArgument(new Argument("<component>").choices(Object.keys(components)))
    .addOption(dirOption("the folder that `skerry up` prepared"))
    .action(async (component: keyof typeof components, { dir }: { dir: string }) => {
      const run = await components[component]();
      await run(new DataDir(dir), stopSignal());
      process.exit(0);
    });
}
