// The NoCloud disk and the metadata service follow a guest from node to node.
import { readdir } from "node:fs/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Secret } from "../resources/core/secret.ts";
import { Firewall } from "../resources/firewall.ts";
import { Network } from "../resources/network.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, TINY } from "./support/guests.ts";
import { sharedMultiLab, type TestLab } from "./support/lab.ts";
import { Moves } from "./support/moves.ts";
import { expectPing } from "./support/network-scene.ts";
import { deleteNetworks, expectServed, inSeed, readSeed, seedsOn } from "./support/seeds.ts";

const namespace = "cloud-init";
const GATEWAY = "10.64.0.1";
const USER_DATA = "#cloud-config\npassword: sesame";
const cloudInit = { userDataSecret: { name: "seed" } };

let lab: TestLab;

beforeAll(async () => {
  lab = await sharedMultiLab();
  await lab.kubectlOk(["skerry", "primary", "n1"]);
  await createNamespace(lab.client, namespace);
  await lab.client.create(Network, {
    metadata: { name: "meta" },
    spec: { ipv4: { cidr: "10.64.0.0/24" }, metadataService: {} },
  });
  await lab.client.create(Firewall, {
    metadata: { name: "meta" },
    spec: {
      network: "meta",
      ingress: [{ action: "Deny" }],
      egress: [{ action: "Allow", to: [{ cidr: `${GATEWAY}/32` }] }, { action: "Deny" }],
    },
  });
});

afterAll(async () => {
  await lab.healAll();
  await lab.client.delete(Firewall, { name: "meta" });
  await clearNamespace(lab, namespace);
  await deleteNetworks(lab, "meta");
});

const createSecret = () =>
  lab.client.create(Secret, { metadata: { name: "seed", namespace }, stringData: { userData: USER_DATA } });

test("F36: in a live move the disk and the service go along, without the Secret, and nothing stays behind", async () => {
  await createSecret();
  const spec = { ...TINY, cloudInit, interfaces: [{ network: "meta" }], placement: { nodes: ["n2"] } };
  const guest = await new Guest(lab, namespace, "mover").create(spec);
  const { uid } = (await guest.ready()).metadata;
  await expectServed(guest, GATEWAY);
  const [seed, boot] = [await inSeed(guest, "cat *"), await guest.bootId()];
  expect(seed).toContain(uid);
  await guest.change({ placement: null });
  await lab.client.delete(Secret, { name: "seed", namespace });

  const moves = new Moves(lab);
  for (const [from, targetNode] of [
    ["n2", "n3"],
    ["n3", "n2"],
  ] as const) {
    expect((await moves.run(guest, { targetNode })).status).toMatchObject({ phase: "Succeeded", method: "Live" });
    await moves.expectOnlyCopy(guest);
    expect(await inSeed(guest, "cat *")).toBe(seed);
    await expectPing(guest, GATEWAY);
    await expectServed(guest, GATEWAY);
    expect(await guest.sh(`wget -qO- http://${GATEWAY}/latest/user-data`)).toBe(USER_DATA);
    await expect.poll(() => readdir(seedsOn(lab.node(from)))).not.toContain(uid);
  }
  expect(await guest.bootId()).toBe(boot);
  await guest.destroy();
});

test("F36: after a failover the new node makes the same disk, and the old one clears its own away", async () => {
  await createSecret();
  const guest = await new Guest(lab, namespace, "survivor").create({
    ...EMPTY,
    cloudInit,
    placement: { nodes: ["n3"] },
  });
  const { uid } = (await guest.ready()).metadata;
  await guest.change({ placement: null });
  await guest.ready();
  const seedOn = (node: string) => readSeed(lab.node(node), uid, "*");
  const before = await seedOn("n3");
  expect(before).toMatch(new RegExp(`${uid}.*sesame`, "s"));

  await lab.node("n3").fault("crash");
  const { nodeName = "" } = (await guest.ready(2)).status;
  expect(nodeName).not.toBe("n3");
  expect(await lab.node(nodeName).virsh("domblklist", guest.domain)).toContain(`${uid}/seed.iso`);
  expect(await seedOn(nodeName)).toBe(before);
  await lab.healAll();
  await expect.poll(() => readdir(seedsOn(lab.node("n3")))).not.toContain(uid);
});
