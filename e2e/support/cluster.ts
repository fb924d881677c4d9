import { dirname, join } from "node:path";
import { Client } from "../../runtime/client.ts";
import { readText } from "../../runtime/files.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { loadKubeconfig } from "../../runtime/kubeconfig.ts";
import { pidFile } from "../../runtime/supervisor.ts";
import type { Connection } from "../../runtime/transport.ts";
import { attempt, type CommandOptions, type Outcome, PATH, succeed } from "./command.ts";

export const KUBECTL = process.env.KUBECTL ?? join(packageRoot, ".tools/bin/kubectl");

export type Component = "etcd" | "apiserver" | "agent";

/** A running API, as its administrator sees it. */
export interface TestCluster {
  kubeconfig: string;
  connection: Connection;
  client: Client;
  /** The environment for a test that spawns `KUBECTL` itself, such as to follow a log. */
  env: Record<string, string>;
  /** Resolves to the exit code and the output, also when kubectl fails. */
  kubectl(args: string[], options?: CommandOptions): Promise<Outcome>;
  /** Resolves to the trimmed standard output, and throws when kubectl fails. */
  kubectlOk(args: string[], options?: CommandOptions): Promise<string>;
  /** `kubectl apply` of objects and YAML texts. Throws when it fails. */
  apply(...manifests: (object | string)[]): Promise<string>;
}

export async function connectTo(kubeconfig: string): Promise<TestCluster> {
  const connection = await loadKubeconfig({ path: kubeconfig });
  const env = { PATH, KUBECONFIG: kubeconfig, KUBECACHEDIR: join(dirname(kubeconfig), "kubectl-cache") };
  const within = (options?: CommandOptions) => ({ ...options, env: { ...env, ...options?.env } });
  const kubectlOk: TestCluster["kubectlOk"] = (args, options) => succeed([KUBECTL, ...args], within(options));
  return {
    kubeconfig,
    connection,
    client: new Client(connection),
    env,
    kubectl: (args, options) => attempt([KUBECTL, ...args], within(options)),
    kubectlOk,
    apply(...manifests) {
      const documents = manifests.flat().map((each) => (typeof each === "string" ? each : JSON.stringify(each)));
      return kubectlOk(["apply", "-f", "-"], { input: documents.map((each) => `---\n${each}\n`).join("") });
    },
  };
}

/** The id of a process that the `skerry up` of `dataDir` supervises, or undefined while it is down. */
export async function pidOf(dataDir: string, component: Component): Promise<number | undefined> {
  return Number(await readText(pidFile(join(dataDir, "run"), component))) || undefined;
}
