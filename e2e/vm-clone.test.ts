import { afterAll, beforeAll, expect, test } from "vitest";
import { CLONING } from "../kubectl-plugin/clone-of.ts";
import { Snapshot } from "../resources/snapshot.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const namespace = "clones";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, namespace);
});
afterAll(() => lab && clearNamespace(lab, namespace));

const skerry = (command: string) => lab.kubectlOk(["skerry", "-n", namespace, ...command.split(" ")]);
const left = async (kind: typeof Snapshot | typeof Volume) =>
  (await lab.client.list(kind as typeof Volume, { namespace })).items.map(({ metadata }) => metadata.name);

test("a clone of a running VM has its bytes under a new identity, outlives it, and takes its disks with it", async () => {
  const [web, copy] = [new Guest(lab, namespace, "web"), new Guest(lab, namespace, "copy")];
  await lab.client.create(Volume, { metadata: { namespace, name: "data" }, spec: { size: "8Mi" } });
  await skerry("create vm web --image tiny --memory 128Mi --volume data");
  await web.ready();
  await web.sh("echo original | dd of=/dev/vdb conv=fsync");

  await skerry("clone web copy");
  const [one, other] = [(await web.get()).status, (await copy.ready()).status];
  expect(other.uuid).not.toBe(one.uuid);
  expect(other.interfaces?.[0]?.mac).not.toBe(one.interfaces?.[0]?.mac);
  expect(other.interfaces?.[0]?.addresses).not.toEqual(one.interfaces?.[0]?.addresses);
  await expect(skerry("clone web copy")).rejects.toThrow("there is a VM copy already");

  await web.sh("echo modified | dd of=/dev/vdb conv=fsync");
  await web.destroy();
  expect(await copy.sh("head -c 8 /dev/vdb")).toBe("original");
  await copy.destroy();
  await expect.poll(() => left(Volume)).toEqual(["data"]);
  await expect.poll(() => left(Snapshot)).toEqual([]);
});

test("a clone that could not finish stays Disabled, and running it again finishes it", async () => {
  await (
    await new Guest(lab, namespace, "source").create({ ...EMPTY, disks: [{ name: "root", size: "8Mi" }] })
  ).ready();
  await lab.client.create(Volume, { metadata: { namespace, name: "twin.root" }, spec: { size: "8Mi" } });
  await expect(skerry("clone source twin")).rejects.toThrow("Volume twin.root exists already");
  expect((await lab.client.get(VirtualMachine, { namespace, name: "twin" })).spec.state).toBe("Disabled");

  await lab.kubectlOk(["-n", namespace, "delete", "volume", "twin.root"]);
  await skerry("clone source twin");
  const twin = new Guest(lab, namespace, "twin");
  expect((await twin.ready()).metadata.annotations?.[CLONING]).toBeUndefined();
  expect(await twin.virsh("domstate")).toBe("running");
});
