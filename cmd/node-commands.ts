import { Argument, type Command } from "commander";
import { address, cidr, dirOption, path, port } from "./arguments.ts";
import { DataDir } from "./data-dir.ts";
import { stopSignal } from "./stop-signal.ts";
import type { UpOptions } from "./up.ts";

const components = {
  certificates: async () => (await import("./run-certificates.ts")).renewCertificates,
  apiserver: async () => (await import("./run-apiserver.ts")).runControlPlane,
  agent: async () => (await import("./run-agent.ts")).runNodeAgent,
};

export function addNodeCommands(program: Command): void {
  program
    .command("up")
    .description("Run a single node in the foreground, with its own etcd.")
    .addOption(dirOption("where all its data is kept"))
    .option("--port <port>", "the API's port", port, 6443)
    .option("--address <ip>", "the address that the API and the agent listen on", address, "127.0.0.1")
    .option("--node-name <name>", "the Node's name, fixed at the first start (default: the host name)")
    .option("--libvirt-socket <path>", "libvirtd's socket", path, "/run/libvirt/libvirt-sock")
    .option("--default-cidr <cidr>", "the range of the Network made at the first start", cidr, "10.213.0.0/20")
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
