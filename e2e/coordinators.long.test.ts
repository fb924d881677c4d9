import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { DataDir } from "../cmd/data-dir.ts";
import { askAsMember } from "../cmd/membership/client.ts";
import { agentLeaf, leavesOf, memberIdOf, YEAR } from "../cmd/pki/certificates.ts";
import { certify } from "../cmd/pki/issue.ts";
import {
  createSecrets,
  ensureCertificates,
  ensureKey,
  readAuthority,
  readTls,
  saveFile,
  tlsPaths,
} from "../cmd/pki/store.ts";
import { CLUSTER_NAME, Cluster, primaryLease } from "../resources/cluster.ts";
import { Lease } from "../resources/core/lease.ts";
import { Secret } from "../resources/core/secret.ts";
import { Node } from "../resources/node.ts";
import { Client } from "../runtime/client.ts";
import { exists } from "../runtime/files.ts";
import { skerry, succeed, trySkerry } from "./support/command.ts";
import type { ControlPlane } from "./support/control-plane.ts";
import { type LoopbackNodes, loopbackNodes } from "./support/loopback-nodes.ts";

let nodes: LoopbackNodes;
beforeEach(async () => {
  nodes = await loopbackNodes();
  return () => nodes.end();
});

const SECRET = { metadata: { name: "kept" }, data: { text: btoa("through it all") } };
const statusAt = async ({ client }: ControlPlane) => (await client.get(Cluster, { name: CLUSTER_NAME })).status;
const seatsAt = async (plane: ControlPlane) =>
  (await statusAt(plane)).coordinators?.map(({ name, etcd }) => `${name} ${etcd}`).join(", ");

async function addCoordinator(x: number, via: ControlPlane): Promise<ControlPlane> {
  await nodes.server(x).join(via, "coordinator");
  return nodes.server(x).serve();
}

/** The addresses of etcd's voters, as etcdctl has them. */
async function votersAt({ dir }: ControlPlane): Promise<string[]> {
  const { ca, cert, key } = tlsPaths(join(dir, "pki"), "etcd-client");
  const endpoint = `--endpoints=https://127.0.0.1:${(await new DataDir(dir).settings()).etcdPort}`;
  const list = await succeed([
    "etcdctl",
    endpoint,
    `--cacert=${ca}`,
    `--cert=${cert}`,
    `--key=${key}`,
    "member",
    "list",
  ]);
  return [...list.matchAll(/https:\/\/([\d.]+):6445,.*false$/gm)].map(([, address]) => `${address}`).sort();
}

const addressesOf = (...xs: number[]) => xs.map((x) => nodes.server(x).address);

test("a node that began alone grows to three, has each of them replaced, and never gives up its quorum", async () => {
  const first = nodes.server(1);
  const alone = await first.serve("--node-name", "n1", "--address", `${nodes.network}.99`);
  await alone.client.create(Secret, SECRET);
  await alone.stop();
  const n1 = await first.serve("--address", first.address);
  const n2 = await addCoordinator(2, n1);
  const n3 = await addCoordinator(3, n2);
  await expect.poll(() => seatsAt(n3)).toBe("n1 Voting, n2 Voting, n3 Voting");
  expect(await votersAt(n3)).toEqual(addressesOf(1, 2, 3));

  await n1.kubectlOk(["skerry", "primary", "n3"]);
  await n3.stop();
  // It gave the lease up, so nobody has to wait for its end.
  expect((await n1.client.get(Lease, primaryLease)).spec.holderIdentity).not.toMatch(/^n3_/);
  await expect.poll(() => seatsAt(n1)).toContain("n3 Unreachable");
  expect((await n1.kubectl(["delete", "node", "n2"])).stderr).toMatch(/lose its quorum, with no answer from n3/);
  expect((await n1.kubectl(["skerry", "primary", "n3"])).stderr).toMatch(/its etcd is Unreachable/);

  // A member that is off stands in the way of nothing.
  const n4 = await addCoordinator(4, n1);
  await expect.poll(() => seatsAt(n4)).toContain("n4 Voting");
  await rm(join(n3.dir, "etcd"), { recursive: true });
  const amnesiac = nodes.server(3).spawn();
  await expect.poll(amnesiac.log).toMatch(/n3 has lost its etcd data/);
  await amnesiac.stop();
  await n1.kubectlOk(["delete", "node", "n3"]);
  expect(await votersAt(n4)).toEqual(addressesOf(1, 2, 4));

  await n4.kubectlOk(["skerry", "primary", "n1"]);
  await n4.kubectlOk(["delete", "node", "n1", "n2"]);
  expect(await votersAt(n4)).toEqual(addressesOf(4));
  expect((await n4.kubectl(["delete", "node", "n4"])).stderr).toMatch(/last coordinator/);
  expect(await n4.client.get(Secret, SECRET.metadata)).toMatchObject(SECRET);

  await n1.stop();
  const moved = await trySkerry("up", "--no-agent", "--dir", first.dir, "--address", "127.0.0.1");
  expect(moved.stderr).toContain(`the cluster knows n1 by the address ${first.address}`);
});

test("a coordinator that joins and never runs costs no quorum, and can be removed", async () => {
  await skerry("init", ...nodes.server(1).flags);
  const n1 = await nodes.server(1).serve();
  await nodes.server(2).join(n1, "coordinator");
  await askAsMember(new DataDir(nodes.server(2).dir), "n2", "seat");
  await expect.poll(() => seatsAt(n1)).toBe("n1 Voting, n2 Joining");
  await n1.client.create(Secret, SECRET);

  await nodes.server(3).join(n1, "coordinator");
  await expect.poll(nodes.server(3).spawn().log).toMatch(/one newcomer at a time/);
  await n1.kubectlOk(["delete", "node", "n2"]);
  await expect.poll(() => seatsAt(n1)).toBe("n1 Voting, n3 Voting");
});

test("certificates renew while nodes run, and so does one that ran out while its node was off", async () => {
  await skerry("init", ...nodes.server(1).flags, "--certificate-lifetime", "30s");
  const n1 = await nodes.server(1).serve();
  const hypervisor = nodes.server(3);
  const pki = join(hypervisor.dir, "pki");
  await expect.poll(() => hypervisor.join(n1, "hypervisor")).toBeUndefined();
  await expect.poll(() => nodes.server(2).join(n1, "coordinator")).toBeUndefined();
  const n2 = await nodes.server(2).serve();

  const key = await ensureKey(pki, "agent");
  const leaf = agentLeaf({ nodeName: "n3", address: hypervisor.address, memberId: memberIdOf(key) });
  const expired = await certify(leaf, key, await readAuthority(join(n1.dir, "pki"), "ca"), Date.now() - 4 * YEAR);
  await saveFile(pki, "agent.crt", expired);
  hypervisor.spawn();
  await expect.poll(async () => (await readTls(pki, "agent")).cert).not.toBe(expired);

  const ends = [readTls(pki, "agent"), readTls(join(n1.dir, "pki"), "etcd"), readTls(join(n2.dir, "pki"), "apiserver")];
  const allExpired = Math.max(
    ...(await Promise.all(ends)).map(({ cert }) => Date.parse(new X509Certificate(cert).validTo)),
  );
  await expect.poll(Date.now).toBeGreaterThan(allExpired);
  // New connections, which check the certificates as they are now.
  await n2.kill("etcd");
  await expect
    .poll(() => n2.kubectlOk(["create", "configmap", "later"]).catch(String))
    .toMatch(/created|already exists/);
  const asAgent = async () => {
    const client = new Client({ server: n1.connection.server, ...(await readTls(pki, "agent")) });
    return client.get(Node, { name: "n3" }).finally(() => client.close());
  };
  await expect.poll(asAgent).toBeDefined();
});

test("with an external etcd, coordinators run none, and a removed one stops serving", async () => {
  const [pki, address] = [join(nodes.root, "etcd-pki"), `${nodes.network}.50`];
  await createSecrets(pki, Date.now());
  await ensureCertificates(pki, leavesOf({ nodeName: "etcd", address, memberId: "" }), Date.now());
  const [served, client] = [tlsPaths(pki, "etcd"), tlsPaths(pki, "etcd-client")];
  const [url, peer] = [`https://${address}:2379`, `http://${address}:2380`];
  const flags = {
    "data-dir": join(nodes.root, "etcd"),
    "listen-client-urls": url,
    "advertise-client-urls": url,
    "listen-peer-urls": peer,
    "initial-advertise-peer-urls": peer,
    "initial-cluster": `default=${peer}`,
    "client-cert-auth": true,
    "trusted-ca-file": served.ca,
    "cert-file": served.cert,
    "key-file": served.key,
  };
  const external = ["--etcd", url, "--etcd-ca", client.ca, "--etcd-cert", client.cert, "--etcd-key", client.key];
  const init = (x: number) => trySkerry("init", ...nodes.server(x).flags, ...external);
  expect((await init(1)).stderr).toContain(`etcd at ${url} is unavailable`);

  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
  const etcd = spawn("setpriv", ["--pdeathsig", "KILL", "etcd", ...args], { stdio: "ignore" });
  try {
    await expect.poll(async () => (await init(1)).code).toBe(0);
    const n1 = await nodes.server(1).serve();
    await n1.client.create(Secret, SECRET);
    expect((await init(3)).stderr).toMatch(/holds data/);
    const n2 = await addCoordinator(2, n1);
    expect(await n2.client.get(Secret, SECRET.metadata)).toMatchObject(SECRET);
    for (const { dir } of [n1, n2]) expect(await exists(join(dir, "etcd"))).toBe(false);

    await expect.poll(async () => (await statusAt(n2)).coordinators?.length).toBe(2);
    await n2.kubectlOk(["delete", "node", "n1"]);
    await expect.poll(n1.log).toContain("n1 was removed from the cluster");
    await n1.stop();
    await expect.poll(nodes.server(1).spawn().log).toContain("n1 was removed from the cluster");
    expect(await n2.kubectlOk(["get", "nodes", "-o", "name"])).toBe("node/n2");
    expect(await n2.kubectlOk(["skerry", "primary"])).toBe("n2");
  } finally {
    etcd.kill("SIGKILL");
    await once(etcd, "exit");
  }
});
