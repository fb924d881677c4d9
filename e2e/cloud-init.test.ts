// The NoCloud disk and the metadata service, as two tiny guests see them. cloud-init.long.test.ts has the real cloud-init.

import { readdir } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { ClusterRole, RoleBinding } from "../resources/core/rbac.ts";
import { Secret } from "../resources/core/secret.ts";
import { findCondition } from "../resources/definition/conditions.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { Firewall } from "../resources/firewall.ts";
import { Network } from "../resources/network.ts";
import { Template } from "../resources/template.ts";
import { RESTART_REQUIRED, VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../resources/virtual-machine-set.ts";
import { collectionPath } from "../runtime/api-paths.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { deleteNetworks, expectServed, inSeed, PUBLIC_KEY, readSeed, seedsOn, sha256 } from "./support/seeds.ts";
import { ask } from "./support/tenants.ts";

const namespace = "cloud-init";
const MAC = "52:54:00:11:22:33";
const [GATEWAY, WEB] = ["10.61.0.1", "10.61.0.10"];
/** The other Network's service. Nothing in the lab has this address. */
const ELSEWHERE = "192.0.2.80";
const CONFIDENTIAL = "#cloud-config\npassword: sesame-öffne-dich\n";
const USER_DATA = gzipSync(CONFIDENTIAL);

let lab: TestLab;
let web: Guest;
/** May forge addresses. It has a card on the Network of web, and one with the MAC of web on another. */
let router: Guest;

const createSecret = (name: string, userData: string | Buffer) =>
  lab.client.create(Secret, {
    metadata: { name, namespace },
    data: { userData: Buffer.from(userData).toString("base64") },
  });
const get = (guest: Guest, path: string, address = GATEWAY) => guest.sh(`wget -qO- http://${address}/${path}`);

beforeAll(async () => {
  lab = await sharedLab();
  const { client } = lab;
  await createNamespace(client, namespace);
  await client.create(Network, {
    metadata: { name: "meta" },
    spec: { ipv4: { cidr: "10.61.0.0/24" }, metadataService: {} },
  });
  await client.create(Network, {
    metadata: { name: "meta-far" },
    spec: { ipv4: { cidr: "10.62.0.0/24" }, metadataService: { address: ELSEWHERE } },
  });
  await client.create(Firewall, {
    metadata: { name: "meta-router" },
    spec: { network: "meta", namespaces: [namespace], selector: { matchLabels: { role: "router" } }, router: true },
  });
  await createSecret("web", USER_DATA);
  web = await new Guest(lab, namespace, "web").create({
    ...TINY,
    disks: [...(TINY.disks ?? []), { name: "data", size: "1Mi" }],
    interfaces: [{ network: "meta", mac: MAC, address: WEB }],
    cloudInit: { hostname: "www.example.com", sshAuthorizedKeys: [`${PUBLIC_KEY}\n`], userDataSecret: { name: "web" } },
  });
  router = new Guest(lab, namespace, "router");
  await client.create(VirtualMachine, {
    metadata: { name: "router", namespace, labels: { role: "router" } },
    spec: { ...TINY, interfaces: [{ network: "meta" }, { network: "meta-far", mac: MAC }] },
  });
  await Promise.all([web.ready(), router.ready()]);
});

afterAll(async () => {
  await lab.client.delete(Firewall, { name: "meta-router" });
  await clearNamespace(lab, namespace);
  await deleteNetworks(lab, "meta", "meta-far");
});

function tryOut(of: Kind, spec: object, headers?: Record<string, string>) {
  const object = { apiVersion: of.apiVersion, kind: of.kind, metadata: { name: "trial" }, spec };
  return ask(lab.connection, "POST", `${collectionPath(of, namespace)}?dryRun=All`, object, headers);
}
const dryRun = (cloudInit: Spec["cloudInit"], headers?: Record<string, string>) =>
  tryOut(VirtualMachine, { ...EMPTY, cloudInit }, headers);

test("F38: user-data that cloud-init would skip is refused at apply time, also in a Secret", async () => {
  await createSecret("headless", "password: sesame\n");
  const refusals: [Spec["cloudInit"], string][] = [
    [{ userData: "packages: [nginx]\n" }, "spec.cloudInit.userData: has no header"],
    [{ userData: "#cloud-config\npackages:\n\t- nginx\n" }, "not valid YAML: tab as indent on line 3"],
    [{ userDataSecret: { name: "headless" } }, "key userData of Secret headless: has no header"],
    [{ userData: "#!/bin/sh\n", userDataSecret: { name: "web" } }, "keep one of them"],
    [{ networkConfig: "ethernets: {}\n" }, "needs version"],
    [{ sshAuthorizedKeys: ["~/.ssh/id_ed25519.pub"] }, "must be one public key"],
  ];
  for (const [cloudInit, cause] of refusals) {
    expect(await dryRun(cloudInit)).toMatchObject({ code: 422, body: expect.stringContaining(cause) });
  }
  const edit = lab.client.patch(Secret, { name: "web", namespace }, { stringData: { userData: "#cloud-config\n[" } });
  await expect(edit).rejects.toThrow("as the user-data of VM web");
});

test("naming a Secret takes the right to read it, and its content is in no other object", async () => {
  const name = "cloud-init-maker";
  const rules = [
    { apiGroups: ["skerry.dev"], resources: ["virtualmachines", "virtualmachinesets"], verbs: ["create"] },
  ];
  await lab.client.create(ClusterRole, { metadata: { name }, rules });
  await lab.client.create(RoleBinding, {
    metadata: { name, namespace },
    roleRef: { kind: "ClusterRole", name },
    subjects: [{ kind: "User", name }],
  });
  const as = { "impersonate-user": name };
  const [inline, named] = [
    await dryRun({ userData: "#!/bin/sh" }, as),
    await dryRun({ userDataSecret: { name: "web" } }, as),
  ];
  const virtualMachine = { ...EMPTY, cloudInit: { userDataSecret: { name: "web" } } };
  await lab.client.create(Template, { metadata: { name }, spec: { virtualMachine } });
  const bySet = await tryOut(VirtualMachineSet, { template: { spec: { templates: [name] } } }, as);
  for (const kind of [ClusterRole, Template] as Kind[]) await lab.client.delete(kind, { name });
  expect(inline.code).toBe(201);
  for (const answer of [named, bySet])
    expect(answer).toMatchObject({ code: 403, body: expect.stringContaining("takes the right to read it") });

  const visible = await lab.kubectlOk(["get", "-n", namespace, "skerry,pods,events", "-o", "json"]);
  expect(visible).toContain("userDataSecret");
  for (const trace of ["sesame", USER_DATA.toString("base64")]) expect(visible).not.toContain(trace);
});

test("F37: the guest finds its user-data unchanged, its name, its key, and its MAC as text", async () => {
  const [sum, ...files] = (
    await inSeed(web, "sha256sum <user-data; echo @; cat meta-data; echo @; cat network-config")
  ).split("@");
  const [metaData, networkConfig] = files.map((text) => parse(text, { version: "1.1" }));
  expect(sum).toContain(sha256(USER_DATA));
  expect(metaData).toEqual({
    "instance-id": (await web.get()).metadata.uid,
    "local-hostname": "www.example.com",
    "public-keys": [PUBLIC_KEY],
  });
  expect(networkConfig.config).toEqual([
    { type: "physical", name: "eth0", mac_address: MAC, subnets: [{ type: "dhcp4" }] },
  ]);
});

test("the disks keep their names, and one that is plugged in gets the next", async () => {
  await web.change({ disks: [...(await web.get()).spec.disks, { name: "more", size: "1Mi" }] });
  const serials = "cd /sys/block; for disk in [sv]d*; do echo $disk=$(cat $disk/serial); done";
  await expect.poll(() => web.sh(serials)).toBe("vda=root\nvdb=data\nvdc=more");
});

test("the metadata service tells each guest of itself, at the gateway or at the address that is set", async () => {
  await Promise.all([expectServed(web, GATEWAY), expectServed(router, GATEWAY)]);
  expect(await get(web, "2009-04-04/meta-data/public-keys/0/openssh-key")).toBe(PUBLIC_KEY);
  expect(await get(web, "latest/user-data | sha256sum")).toContain(sha256(USER_DATA));
  await expect(get(router, "latest/user-data")).rejects.toThrow("404");
  await expect(get(web, "latest/user-data --header 'X-Forwarded-For: 10.61.0.99'")).rejects.toThrow("403");
  await expect.poll(() => router.boots()).toBe(1);
  await router.sh(`ip route replace ${ELSEWHERE} via 10.62.0.1 dev eth1`);
  // It has the MAC of web there.
  expect(await get(router, "latest/meta-data/hostname", ELSEWHERE)).toBe("router");
});

test("a guest that takes another's address, MAC or alias gets no answer, on that Network or on another", async () => {
  const neighbours = await lab.exec("ip", "-4", "neighbour", "show", "dev", "sk-meta", "protocol", "83");
  const alias = new RegExp(`^(\\S+) lladdr ${MAC}`, "m").exec(neighbours)?.[1];
  expect(alias).toMatch(/^24\d\./);
  const links = JSON.parse(await lab.exec("ip", "-json", "link")) as { ifname: string; address: string }[];
  const mac = (link: string) => links.find(({ ifname }) => ifname === link)?.address;
  const attempt = (card: string, source: string | undefined, to: string, next: string, seconds = 1) => `
    ip address flush dev ${card}; ip address add ${source}/32 dev ${card}; ip route replace ${to.split(":")[0]} dev ${card}
    arp -i ${card} -s ${to.split(":")[0]} ${mac(next)}
    timeout ${seconds} wget -qO- http://${to}/latest/meta-data/hostname 2>/dev/null || echo nothing`;
  const own = (await router.get()).status.interfaces?.[0]?.addresses[0];
  const script = [
    attempt("eth0", own, GATEWAY, "sg-meta", 30),
    "echo",
    attempt("eth1", WEB, ELSEWHERE, "sg-meta-far"),
    `ip link set eth0 down; ip link set eth0 address ${MAC}; ip link set eth0 up`,
    attempt("eth0", WEB, GATEWAY, "sg-meta"),
    attempt("eth0", alias, "192.0.0.8:8775", "sk-meta"),
    "ip link set eth0 down",
  ];
  expect(await router.sh(script.join("\n"))).toBe("router\nnothing\nnothing\nnothing");
  await expectServed(web, GATEWAY);
});

test("an edit waits for the next start, and a guest whose Secret has gone is served on and not stopped", async () => {
  await web.change({ cloudInit: { hostname: "shop" } });
  await lab.client.delete(Secret, { name: "web", namespace });
  const vm = await web.until((now) => findCondition(now, "UserDataMissing")?.status === "True");
  expect(findCondition(vm, RESTART_REQUIRED)?.message).toContain("spec.cloudInit");
  const annotations = { "skerry.dev/restart": vm.status.instance };
  await lab.client.patch(VirtualMachine, web, { metadata: { annotations } });
  expect(await web.held("RestartBlocked")).toContain("there is no Secret web");
  expect(await get(web, "latest/meta-data/hostname")).toBe("www.example.com");
  expect(await get(web, "latest/user-data | sha256sum")).toContain(sha256(USER_DATA));
});

test("F36: the instance ID outlasts edits and restarts, and a VM that is made again gets a new one", async () => {
  const spec: Spec = {
    ...EMPTY,
    disks: [{ name: "root", size: "1Mi", bus: "sata" }],
    cloudInit: { userDataSecret: { name: "late" } },
  };
  const guest = await new Guest(lab, namespace, "again").create(spec);
  async function seed() {
    const { uid } = (await guest.get()).metadata;
    expect(await guest.virsh("domblklist")).toContain(`${uid}/seed.iso`);
    return JSON.parse(await readSeed(lab, uid, "meta-data"));
  }
  expect(await guest.held("UserDataNotFound")).toContain("kubectl create secret generic late");
  await createSecret("late", "#!/bin/sh\n");
  const { metadata, status } = await guest.ready();
  const first = await seed();

  const cloudInit = { hostname: "edited", userDataSecret: null, userData: "#cloud-config\n" };
  const annotations = { "skerry.dev/restart": status.instance };
  await lab.client.patch(VirtualMachine, guest, { metadata: { annotations }, spec: { cloudInit } });
  await guest.ready(2);
  expect(await seed()).toEqual({ "instance-id": first["instance-id"], "local-hostname": "edited" });

  await guest.destroy();
  await expect.poll(() => readdir(seedsOn(lab))).not.toContain(metadata.uid);
  await (await guest.create(spec)).ready();
  expect((await seed())["instance-id"]).not.toBe(first["instance-id"]);
});

test("nothing of the service stays on a node that has nobody to serve", async () => {
  await Promise.all([web.destroy(), router.destroy()]);
  await expect.poll(() => lab.exec("nft", "list", "tables")).not.toContain("skerry-metadata");
  expect(
    await lab.exec("sh", "-c", "ip route show protocol 83; ip neighbour show protocol 83; ss -Hltn sport 8775"),
  ).toBe("");
});
