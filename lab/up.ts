import { chown, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { Client } from "../runtime/client.ts";
import { minutes } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { exists, readText, writeAtomically } from "../runtime/files.ts";
import { loadKubeconfig } from "../runtime/kubeconfig.ts";
import { tryLock } from "../runtime/lock.ts";
import { requirePrograms } from "../runtime/programs.ts";
import { CEPH_PROGRAMS, cephObstacle, provideCeph } from "./ceph.ts";
import { labDown } from "./down.ts";
import { declareBmcs, enrolNodes } from "./enrol.ts";
import { startHub } from "./hub.ts";
import { type Lab, MOST_NODES, type Plan } from "./lab.ts";
import { defaultsObstacle, nodesObstacle, provideImage } from "./readiness.ts";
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
  pdns_server: "pdns-server",
  nft: "nftables",
  vtysh: "frr",
  ipmi_sim: "openipmi",
  ipmitool: "ipmitool",
};

const LOG_LINES = 15;

/** Starts a lab unless it runs already, and returns when it can boot the Image tiny. */
export async function labUp(lab: Lab, { nodes, storage }: Partial<Plan>): Promise<void> {
  if (nodes && nodes > MOST_NODES) throw new Error(`a lab has room for ${MOST_NODES} nodes. Give fewer --nodes.`);
  requireRoot("up");
  const plan = await lab.findPlan();
  const withCeph = (plan ? plan.storage : storage) === "ceph";
  await requirePrograms("skerry lab up", { ...PROGRAMS, ...(withCeph && CEPH_PROGRAMS) });
  if (withCeph && !(await exists("/dev/loop-control"))) {
    throw new Error("a lab with Ceph needs loop devices for its disks. Try: sudo modprobe loop");
  }
  if (!plan) await lab.create({ nodes: nodes ?? 1, storage });
  else if (nodes && nodes !== plan.nodes) {
    throw new Error(`lab ${lab.dir} was made with --nodes ${plan.nodes}. Leave --nodes out, or choose another --dir.`);
  } else if (storage && storage !== (plan.storage ?? "local")) {
    throw new Error(
      `lab ${lab.dir} has ${plan.storage ?? "local"} storage. Leave --storage out, or choose another --dir.`,
    );
  }
  const image = await tinyImage(join(lab.dir, "images"));

  const lock = await tryLock(lab.lock);
  const starting = lock !== undefined;
  try {
    if (starting) {
      for (const dir of [lab.dir, ...(await lab.nodes()).map(({ data }) => data)]) {
        await rm(join(dir, "kubeconfig"), { force: true });
      }
      await startHub(lab, lock);
    }
    await waitOut(minutes((1.5 + (await lab.plan()).nodes / 2) * (withCeph ? 1.5 : 1)), async () => {
      if (!(await lab.isRunning())) throw new Error("its hub ended");
      return obstacleIn(lab, image).catch(messageOf);
    });
    await publishKubeconfig(lab);
  } catch (error) {
    if (starting) await labDown(lab);
    throw new Error(`lab ${lab.dir} is not ready: ${messageOf(error)}${await logTails(lab)}`);
  }
}

const outerUrl = async (lab: Lab) => `https://127.0.0.1:${(await lab.plan()).port}`;

async function obstacleIn(lab: Lab, image: string): Promise<string | undefined> {
  const path = await lab.innerKubeconfig();
  if (!path) return "no API server serves";
  const inner = await loadKubeconfig({ path });
  const client = new Client({ ...inner, server: await outerUrl(lab) });
  try {
    await enrolNodes(lab, client, `${inner.ca}`, inner.server);
    await declareBmcs(lab, client);
    const withCeph = (await lab.plan()).storage === "ceph";
    const obstacle =
      (await nodesObstacle(client, await lab.nodes())) ??
      (withCeph ? await provideCeph(lab, client) : undefined) ??
      (await defaultsObstacle(client)) ??
      (withCeph ? await cephObstacle(lab, client) : undefined);
    if (!obstacle) await provideImage(client, image);
    return obstacle;
  } finally {
    client.close();
  }
}

async function publishKubeconfig(lab: Lab): Promise<void> {
  const inner = await readFile(`${await lab.innerKubeconfig()}`, "utf8");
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
