// manifests/hello.yaml with stock kubectl, from its first apply to its deletion. The tests run in order.
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { packageRoot } from "../runtime/installation.ts";
import { holdFile, pidFile } from "../runtime/supervisor.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const NAMESPACE = "hello";
const MANIFEST = join(packageRoot, "manifests/hello.yaml");
/** Where a node keeps the pid and hold files of its daemons. */
const DAEMONS = "/run/lab";
let lab: TestLab;
let hello: Guest;
let bootId: string;

const kubectl = (...args: string[]) => lab.kubectlOk(["-n", NAMESPACE, ...args]);
const applyWith = async (from: string, to: string) =>
  lab.kubectl(["-n", NAMESPACE, "apply", "-f", "-"], { input: (await readFile(MANIFEST, "utf8")).replace(from, to) });

/** An edit that reaches libvirt shows that etcd, the API server, the controller and the agent all work. */
async function worksWithSameGuest(description: string) {
  await expect.poll(() => hello.change({ description }).then(() => "stored")).toBe("stored");
  await expect.poll(() => hello.virsh("desc")).toBe(description);
  expect((await hello.ready()).status).toMatchObject({ phase: "Running", run: 1 });
  await expect.poll(() => hello.bootId()).toBe(bootId);
}

/** Kills libvirtd, and keeps it down until the returned function is called. */
async function takeLibvirtDown() {
  const hold = holdFile(DAEMONS, "libvirtd");
  const release = async () => void (await lab.exec("rm", "-f", hold));
  onTestFinished(release);
  await lab.exec("sh", "-ec", `touch ${hold}; kill -KILL $(cat ${pidFile(DAEMONS, "libvirtd")})`);
  return release;
}

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
  hello = new Guest(lab, NAMESPACE, "hello");
});
afterAll(() => clearNamespace(lab, NAMESPACE));

test("applying it boots a guest, which has the address that kubectl shows", async () => {
  expect(await kubectl("apply", "-f", MANIFEST)).toBe("virtualmachine.skerry.dev/hello created");
  await kubectl("wait", "vm/hello", "--for=condition=Ready", "--timeout=3m");
  const [head, row = []] = (await kubectl("get", "vm")).split("\n").map((line) => line.split(/ +/));
  expect(head).toEqual(["NAME", "PHASE", "NODE", "ADDRESS", "AGE"]);
  expect(row.slice(0, 3)).toEqual(["hello", "Running", "n1"]);

  expect(await hello.virsh("dominfo")).toMatch(/State: +running\nCPU\(s\): +1\n.*Max memory: +131072 KiB/s);
  bootId = await hello.bootId();
  await expect.poll(() => hello.sh("ip -4 -o address show eth0")).toContain(` ${row[3]}/`);
  await hello.sh("mount /dev/vda /mnt; echo kept >/mnt/note; umount /mnt");
  expect(await kubectl("apply", "-f", MANIFEST)).toBe("virtualmachine.skerry.dev/hello unchanged");
});

test("the user that QEMU has on a real server can get through to the disk", async () => {
  const [disk = ""] = (await hello.definition()).files;
  const asQemu = ["setpriv", "--reuid=libvirt-qemu", "--regid=libvirt-qemu", "--clear-groups"];
  expect(await lab.exec(...asQemu, "stat", "--format=%F", disk)).toBe("regular file");
});

test("the Node says how its guests run", async () => {
  const said = await kubectl("get", "nodes.skerry.dev", "n1", "-o", "jsonpath={.status.virtualization}");
  expect(await hello.virsh("dumpxml")).toContain(`<domain type='${{ KVM: "kvm", Emulation: "qemu" }[said]}'`);
});

test("an unknown field is refused by name, and changes nothing", async () => {
  const before = await hello.get();
  const { code, stderr } = await applyWith("cpus: 1", "cpuz: 2");
  expect(code).toBe(1);
  expect(stderr).toMatch(/spec\.cpuz.*cpus/s);
  expect((await hello.get()).spec).toEqual(before.spec);
});

test("a VM too big for any node says what is short, and starts when it has been made smaller", async () => {
  const giant = await new Guest(lab, NAMESPACE, "giant").create({ ...EMPTY, memory: "8Ti" });
  onTestFinished(() => giant.destroy());
  await giant.held("NoNodeFits");
  expect(await kubectl("get", "vm", "giant", "-o", "wide")).toMatch(
    /Pending.*n1 has \w+ of memory free.*Try: lower spec.memory/,
  );
  await giant.change({ memory: "32Mi", cpus: 4096 });
  expect(await giant.held("NoNodeFits")).toMatch(/n1 has \d+ CPUs free.*Try: lower spec.cpus/);
  await giant.change({ cpus: 1 });
  await giant.ready();
});

test.each(["agent", "apiserver", "etcd"] as const)(
  "the guest runs on when the %s is killed, which comes back",
  async (part) => {
    await lab.kill(part);
    await worksWithSameGuest(`after the ${part}`);
  },
);

test("an agent that starts while libvirtd is down takes no guest for gone", async () => {
  const release = await takeLibvirtDown();
  await lab.kill("agent");
  await hello.change({ description: "without libvirtd" });
  await expect
    .poll(async () => JSON.stringify((await hello.instance()).status.conditions))
    .toContain("cannot reach libvirtd");
  await release();
  await worksWithSameGuest("after libvirtd");
});

test("an agent that starts while the API is down takes no guest for unwanted", async () => {
  const hold = holdFile("/var/lib/skerry/run", "apiserver");
  const release = async () => void (await lab.exec("rm", "-f", hold));
  onTestFinished(release);
  await lab.exec("touch", hold);
  await lab.kill("apiserver");
  await lab.kill("agent");
  const log = join(lab.dir, "nodes/n1/node.log");
  const seen = (await readFile(log, "utf8")).length;
  await expect.poll(async () => (await readFile(log, "utf8")).slice(seen)).toMatch(/"component":"agent".*ECONNREFUSED/);
  expect(await hello.virsh("domstate")).toBe("running");
  await release();
  await worksWithSameGuest("after the API");
});

test("a guest that shuts down while libvirtd is down stays off", async () => {
  const serialPort = await hello.virsh("ttyconsole");
  const release = await takeLibvirtDown();
  // QEMU hears its terminal only while the other end is held open.
  await lab.exec("sh", "-ec", `exec <>${serialPort}; echo poweroff >&0; grep -q "reboot: Power down"`);
  await release();
  await hello.held("GuestShutdown");
});

test("a change applies at the next start, which keeps the disk, the UUID, the MAC and the address", async () => {
  const { uuid, interfaces: [card] = [] } = (await hello.get()).status;
  expect((await applyWith("cpus: 1", "cpus: 2")).stdout).toContain("configured");
  await hello.plugin("start");
  expect(await hello.sh("nproc")).toBe("2");
  expect(await hello.sh("mount /dev/vda /mnt; cat /mnt/note")).toBe("kept");
  expect(await hello.virsh("domuuid")).toBe(uuid);
  expect(await hello.sh("cat /sys/class/net/eth0/address")).toBe(card?.mac);
  await expect.poll(() => hello.sh("ip -4 -o address show eth0")).toContain(` ${card?.addresses[0]}/`);
});

test("deleting it leaves no domain, object, disk or log", async () => {
  const { uuid = "" } = (await hello.get()).status;
  const files = async () =>
    (await readdir(join(lab.dataDir, "agent"), { recursive: true })).filter(
      (path) => path.includes(uuid) || path.includes(hello.domain),
    );
  expect(await files()).not.toEqual([]);
  await kubectl("delete", "-f", MANIFEST);
  expect(await lab.virsh("list", "--all", "--uuid")).not.toContain(uuid);
  expect(await kubectl("get", "vm,vmi,volumes", "-o", "name")).toBe("");
  expect(await files()).toEqual([]);
});
