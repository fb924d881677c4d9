import { randomUUID } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { wayInto } from "../../lab/exec.ts";
import { Lab } from "../../lab/lab.ts";
import { Client } from "../../runtime/client.ts";
import { minutes } from "../../runtime/clock.ts";
import { packageRoot, skerryCommand } from "../../runtime/installation.ts";
import { loadKubeconfig } from "../../runtime/kubeconfig.ts";
import { run } from "../../runtime/process.ts";
import { timed } from "./figures.ts";

const deadline = minutes(5);

export interface BenchLab {
  lab: Lab;
  client: Client;
  /** How long `skerry lab up` took. */
  startTime: number;
  kubectl(args: string[], input?: string): Promise<string>;
  /** Enters the node directly, so that no baseline pays for the start of a `skerry lab exec`. */
  inNode(node: string, command: string[], input?: string): Promise<string>;
}

export function labCommand(verb: string, lab: Lab, ...args: string[]): Promise<string> {
  const [program, ...rest] = skerryCommand("lab", verb, "--dir", lab.dir, ...args);
  return run(program, rest, { deadline });
}

export async function withLab<T>(nodes: number, work: (bench: BenchLab) => Promise<T>, storage = "local"): Promise<T> {
  const lab = new Lab(await mkdtemp(join(tmpdir(), "skerry-bench-")));
  const PATH = [join(packageRoot, "bin"), join(packageRoot, ".tools/bin"), process.env.PATH].join(delimiter);
  const env = { PATH, KUBECONFIG: lab.kubeconfig, KUBECACHEDIR: join(lab.dir, "kubectl-cache") };
  try {
    const startTime = await timed(() => labCommand("up", lab, "--nodes", `${nodes}`, "--storage", storage));
    const client = new Client(await loadKubeconfig({ path: lab.kubeconfig }));
    return await work({
      lab,
      client,
      startTime,
      kubectl: (args, input) => run("kubectl", args, { env, input, deadline }),
      inNode: async (node, command, input) =>
        run("nsenter", [...(await wayInto(lab, node)), ...command], { input, deadline }),
    }).finally(() => client.close());
  } finally {
    await labCommand("down", lab);
    await rm(lab.dir, { recursive: true, force: true });
  }
}

export const twinDisk = (name: string): string => `/var/lib/${name}.qcow2`;
export const twinLog = (name: string): string => `/var/log/${name}.log`;

/** Prepares a domain like that of a running VM, but no VM's, on a fresh overlay of the same image. Returns its XML file. */
export async function makeTwin({ inNode }: BenchLab, node: string, vm: string, name: string): Promise<string> {
  const xml = await inNode(node, ["virsh", "dumpxml", "--migratable", `default_${vm}`]);
  const disk = /<source file='(.*)'/.exec(xml)?.[1] ?? "";
  await inNode(node, ["cp", join(disk, "../base.qcow2"), twinDisk(`${name}-base`)]);
  await inNode(node, [
    "qemu-img",
    "create",
    "-q",
    "-f",
    "qcow2",
    "-F",
    "qcow2",
    "-b",
    twinDisk(`${name}-base`),
    twinDisk(name),
  ]);
  const uuid = randomUUID();
  const twin = xml
    .replace(/<name>.*<\/name>/, `<name>${name}</name>`)
    .replace(/<uuid>.*<\/uuid>/, `<uuid>${uuid}</uuid>`)
    .replace(/<metadata>[\s\S]*<\/metadata>/, "")
    .replace(/<mac address=.*/, "")
    .replace(/<target dev='st-.*/, "")
    .replace(disk, twinDisk(name))
    .replace(/<log file='[^']*'/g, `<log file='${twinLog(name)}'`);
  await inNode(node, ["tee", `/run/${name}.xml`], twin);
  return `/run/${name}.xml`;
}
