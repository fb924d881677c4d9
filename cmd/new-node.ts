import { once } from "node:events";
import { mkdir } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { nameRules } from "../resources/values/names.ts";
import { etcdPeerPort, isPrivateToMachine, membershipPort } from "../runtime/coordinator-ports.ts";
import { hasCode, messageOf } from "../runtime/errors.ts";
import { tryLock } from "../runtime/lock.ts";
import { listen } from "../runtime/ports.ts";
import type { DataDir, Membership } from "./data-dir.ts";

export const DEFAULTS = {
  address: "127.0.0.1",
  port: 6443,
  libvirtSocket: "/run/libvirt/libvirt-sock",
  defaultCidr: "10.213.0.0/20",
};

export function checkedName(name = hostname().toLowerCase()): string {
  const problem = nameRules.subdomain(name);
  if (problem) throw new Error(`the node name "${name}" ${problem}. Give another with --node-name.`);
  return name;
}

/** Takes the folder for as long as this process lives. */
export async function occupy(dir: DataDir): Promise<void> {
  await mkdir(dir.run, { recursive: true });
  if ((await tryLock(join(dir.run, "up.lock"))) === undefined) {
    throw new Error(`${dir.path} is in use by another \`skerry up\`. Stop that one, or choose another --dir.`);
  }
}

/** Proves that the address is this machine's, and that the node's ports can be had. */
export async function checkPorts(node: Pick<Membership, "role" | "address" | "port">): Promise<void> {
  const { role, address } = node;
  const further = isPrivateToMachine(address) ? [] : [membershipPort(node), etcdPeerPort(node)];
  for (const port of role === "Hypervisor" ? [0] : [node.port, ...further]) {
    const server = await listen(address, port).catch((error) => {
      if (hasCode(error, "EADDRINUSE")) throw new Error(`port ${port} of ${address} is taken. Choose another --port.`);
      throw new Error(`cannot listen on ${address} port ${port}: ${messageOf(error)}. Change --address or --port.`);
    });
    await once(server.close(), "close");
  }
}

/** What `init` and `join` both begin with. */
export async function beginNode(dir: DataDir, node: Pick<Membership, "role" | "address" | "port">): Promise<void> {
  if (isPrivateToMachine(node.address)) {
    throw new Error(`other nodes cannot reach ${node.address}. Give this server's address on the cluster network.`);
  }
  const refuseUsed = async () => {
    const owner = await dir.owner();
    if (owner) throw new Error(`${dir.path} is the node ${owner.nodeName} already. Run: skerry up --dir ${dir.path}`);
    if (await dir.hasData()) throw new Error(`${dir.path} holds the data of a node. Choose another --dir.`);
  };
  await refuseUsed();
  await checkPorts(node);
  await occupy(dir);
  await refuseUsed();
}
