import { chown, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { Client } from "../runtime/client.ts";
import { minutes } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { exists, readText, writeAtomically } from "../runtime/files.ts";
import { loadKubeconfig } from "../runtime/kubeconfig.ts";
import { tryLock } from "../runtime/lock.ts";
import { requirePrograms } from "../runtime/programs.ts";
import { labDown } from "./down.ts";
import { startHub } from "./hub.ts";
import type { Lab } from "./lab.ts";
import { clusterObstacle, provideImage } from "./readiness.ts";
import { requireRoot } from "./root.ts";
import { tinyImage } from "./tiny/image.ts";
import { waitOut } from "./wait.ts";

const PROGRAMS = {
  unshare: "util-linux",
  ip: "iproute2",
  etcd: "etcd-server",
  libvirtd: "libvirt-daemon-system",
  virtlogd: "libvirt-daemon-system",
  virsh: "libvirt-clients",
  "qemu-system-x86_64": "qemu-system-x86",
  "qemu-img": "qemu-utils",
  dnsmasq: "dnsmasq-base",
};

const DEADLINE = minutes(2);
const LOG_LINES = 15;

/** Starts a lab unless it runs already, and returns when it can boot the Image tiny. */
export async function labUp(lab: Lab, { nodes, storage }: { nodes: number; storage: string }): Promise<void> {
  if (nodes > 1) throw new Error("this version of the lab has one node. Leave --nodes out.");
  if (storage !== "local") throw new Error("this version of the lab has only local storage. Leave --storage out.");
  requireRoot("up");
  await requirePrograms("skerry lab up", PROGRAMS);
  if (!(await lab.findPlan())) await lab.create({ nodes });
  const image = await tinyImage(join(lab.dir, "images"));

  const lock = await tryLock(lab.lock);
  const starting = lock !== undefined;
  try {
    if (starting) {
      await rm(lab.kubeconfig, { force: true });
      await startHub(lab, lock);
    }
    await waitOut(DEADLINE, async () => {
      if (!(await lab.isRunning())) throw new Error("its hub ended");
      return obstacleIn(lab, image).catch(messageOf);
    });
    await publishKubeconfig(lab);
  } catch (error) {
    if (starting) await labDown(lab);
    throw new Error(`lab ${lab.dir} is not ready: ${messageOf(error)}${await logTails(lab)}`);
  }
}

const innerKubeconfig = async (lab: Lab) => join((await lab.node("n1")).data, "kubeconfig");
const outerUrl = async (lab: Lab) => `https://127.0.0.1:${(await lab.plan()).port}`;

async function obstacleIn(lab: Lab, image: string): Promise<string | undefined> {
  if (!(await exists(await innerKubeconfig(lab)))) return "n1's API server does not serve";
  const nodes = (await lab.nodes()).map(({ name }) => name);
  const client = new Client({
    ...(await loadKubeconfig({ path: await innerKubeconfig(lab) })),
    server: await outerUrl(lab),
  });
  try {
    const obstacle = await clusterObstacle(client, nodes);
    if (!obstacle) await provideImage(client, image);
    return obstacle;
  } finally {
    client.close();
  }
}

async function publishKubeconfig(lab: Lab): Promise<void> {
  const inner = await readFile(await innerKubeconfig(lab), "utf8");
  await writeAtomically(lab.kubeconfig, inner.replace(/https:\/\/\S+/, await outerUrl(lab)), 0o600);
  const { SUDO_UID, SUDO_GID } = process.env;
  if (SUDO_UID && SUDO_GID) await chown(lab.kubeconfig, Number(SUDO_UID), Number(SUDO_GID));
}

async function logTails(lab: Lab): Promise<string> {
  let tails = "";
  for (const path of [lab.log, ...(await lab.nodes()).map(({ log }) => log)]) {
    const text = (await readText(path))?.trim();
    if (text) tails += `\n\nThe end of ${path}:\n${text.split("\n").slice(-LOG_LINES).join("\n")}`;
  }
  return tails;
}
