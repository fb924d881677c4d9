// The simulator's model of Ceph passes the same tests.
import { join } from "node:path";
import { Node } from "../resources/node.ts";
import { cephPoolName, DEFAULT_POOL } from "../resources/pool.ts";
import { systemClock as clock } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { packageRoot } from "../runtime/installation.ts";
import { CEPH_PATHS } from "./support/ceph.ts";
import { cephFencingContract } from "./support/ceph-fencing-contract.ts";
import { sharedCephLab, type TestNode } from "./support/lab.ts";

const built = (file: string) => JSON.stringify(join(packageRoot, "dist", file));

/** Sends one command as the steward does. Only a node reaches the storage network. */
const SEND = `
  import { Rados } from ${built("agent/ceph/rados.js")};
  import { systemClock } from ${built("runtime/clock.js")};
  const rados = new Rados(process.argv[1], "admin", systemClock);
  console.log(await rados.send(JSON.parse(process.argv[2])).finally(() => rados.close()));`;

async function canWrite(node: TestNode): Promise<boolean> {
  const rados = ["timeout", "60", "rados", "--pool", cephPoolName(DEFAULT_POOL), "--namespace", "contract"];
  try {
    await node.exec(...rados, "put", "probe", CEPH_PATHS.conf);
    await node.exec(...rados, "rm", "probe");
    return true;
  } catch (error) {
    if (messageOf(error).includes("(108)")) return false;
    throw error;
  }
}

cephFencingContract(async () => {
  const lab = await sharedCephLab();
  const nodes = { bystander: lab.node("n1"), victim: lab.node("n3") };
  const { status } = await lab.client.get(Node, { name: nodes.victim.name });
  return {
    clock,
    address: `${status.ceph?.address}`,
    send: (command) =>
      nodes.bystander.exec(
        process.execPath,
        "--input-type=module",
        "-e",
        SEND,
        CEPH_PATHS.conf,
        JSON.stringify(command),
      ),
    canWrite: (node) => canWrite(nodes[node]),
  };
});
