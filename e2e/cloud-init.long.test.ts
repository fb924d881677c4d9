// manifests/debian.yaml with the real cloud-init, and real user-data with the tiny guest. The tests run in order.
import { existsSync, readdirSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { debianImage } from "../lab/debian/image.ts";
import { Network } from "../resources/network.ts";
import { minutes } from "../runtime/clock.ts";
import { packageRoot } from "../runtime/installation.ts";
import { pidOf } from "./support/cluster.ts";
import { succeed } from "./support/command.ts";
import { clearNamespace, createNamespace, Guest, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { deleteNetworks, inSeed, sha256 } from "./support/seeds.ts";

const namespace = "cloud-init-long";
const [GATEWAY, ADDRESS, MAC] = ["10.63.0.1", "10.63.0.10", "52:54:00:11:22:33"];
const SLOW = { timeout: minutes(20) };
const POLL = { timeout: minutes(15), interval: 2000 };

let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, namespace);
});
afterAll(() => clearNamespace(lab, namespace));

describe("a Debian guest", SLOW, () => {
  let keys: string;
  let debian: Guest;
  let uid: string;

  /** After the first login, a host key that has changed fails every other. */
  const ssh = (script: string) =>
    lab.exec(
      ...["ssh", "-F", "none", "-i", join(keys, "id"), "-o", "BatchMode=yes", "-o", "ConnectTimeout=60"],
      ...["-o", `UserKnownHostsFile=${join(keys, "known_hosts")}`, "-o", "StrictHostKeyChecking=accept-new"],
      ...["-o", "ServerAliveInterval=20", `debian@${ADDRESS}`, script],
    );
  /** Logins would take from an emulated guest the time that it needs to boot, so this goes by its serial log. */
  async function expectBoots(count: number): Promise<void> {
    const log = () => readFile(join(lab.dataDir, "agent/logs", `${uid}.log`), "utf8");
    const finished = async () => (await log()).match(/Cloud-init .* finished at .*DataSourceNoCloud/g)?.length;
    await expect.poll(finished, POLL).toBe(count);
  }
  /** Its instance IDs so far, and what the first boot wrote, if that is there. */
  const history = () => ssh("ls /var/lib/cloud/instances; cat /etc/motd 2>/dev/null || true");

  /** cloud-init's own reader of EC2's interface, which asks only the address that it is given. */
  async function crawl(): Promise<unknown> {
    const ask = (what: string) =>
      `ec2.get_instance_${what}("2009-04-04", metadata_address="http://${GATEWAY}", timeout=60)`;
    const program = `import json; from cloudinit.sources.helpers import ec2; print(json.dumps([${ask("metadata")}, ${ask("userdata")}.decode()]))`;
    return JSON.parse(await ssh(`python3 -c '${program}'`));
  }

  beforeAll(async () => {
    keys = await mkdtemp(join(tmpdir(), "skerry-test-"));
    await lab.kubectlOk(["skerry", "upload", "debian", await debianImage()]);
    await succeed(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "owner", "-f", join(keys, "id")]);
    const spec = { ipv4: { cidr: "10.63.0.0/24" }, ipv6: { cidr: "fd00:63::/64" }, mtu: 1400, metadataService: {} };
    await lab.client.create(Network, { metadata: { name: "debian" }, spec });
    const vm = parse(await readFile(join(packageRoot, "manifests/debian.yaml"), "utf8"));
    vm.metadata.namespace = namespace;
    vm.spec.cloudInit.sshAuthorizedKeys = [await readFile(join(keys, "id.pub"), "utf8")];
    vm.spec.interfaces = [{ network: "debian", mac: MAC, address: ADDRESS }];
    await lab.apply(vm);
    debian = new Guest(lab, namespace, "debian");
    uid = (await debian.ready()).metadata.uid;
  }, SLOW.timeout);

  afterAll(async () => {
    await rm(keys, { recursive: true });
    await debian?.destroy();
    await lab.kubectlOk(["delete", "image", "debian"]);
    await deleteNetworks(lab, "debian");
  });

  test("F37: takes its key, name, user-data and network, with a MAC of digits alone, and lets its owner in", async () => {
    await expectBoots(1);
    expect(await history()).toBe(`${uid}\nMade by Skerry.`);
    const facts =
      await ssh(`hostname; sudo -n rm /etc/motd; cat /var/lib/cloud/data/status.json /etc/systemd/network/*.network
      ip address show eth0; df -h --output=size /`);
    for (const fact of [/^debian\n/, `MACAddress=${MAC}`, "mtu 1400", "fd00:63::2", /3\.\dG$/])
      expect.soft(facts).toMatch(fact);
    expect.soft(facts).not.toMatch(/"errors": \[\s*"/);
  });

  test("F35: rebooted while the control plane is down, it is the same instance, also to the metadata service", async () => {
    const { cloudInit } = (await debian.get()).spec;
    const apiServer = `${await pidOf(lab.dataDir, "apiserver")}`;
    await lab.exec("kill", "-STOP", apiServer);
    try {
      await lab.kill("agent");
      await ssh("sudo -n systemd-run --on-active=1 --timer-property=AccuracySec=1 systemctl reboot");
      await expectBoots(2);
      expect(await history()).toBe(uid);
      const identity = { "instance-id": uid, hostname: "debian", "local-hostname": "debian" };
      const publicKeys = { "key-0": [cloudInit?.sshAuthorizedKeys?.[0]?.trim()] };
      const metaData = { ...identity, "local-ipv4": ADDRESS, mac: MAC, "public-keys": publicKeys };
      expect(await crawl()).toMatchObject([metaData, cloudInit?.userData]);
    } finally {
      await lab.exec("kill", "-CONT", apiServer);
      await lab.healAll();
    }
  });

  test("F36: after an edit and a restart it has its new name, and repeats no first step", async () => {
    const userData = "#cloud-config\nwrite_files: [{ path: /etc/motd, content: again }]\n";
    await debian.change({ cloudInit: { hostname: "renamed", userData }, lifecycle: { gracePeriod: "5m" } });
    await debian.plugin("restart");
    await expectBoots(3);
    expect(await ssh("hostname; sudo -n cat /var/lib/cloud/instance/user-data.txt")).toBe(
      `renamed\n${userData.trim()}`,
    );
    expect(await history()).toBe(uid);
  });
});

const SAMPLES = join(packageRoot, "../shared/samples/cloud-config");
const samples = existsSync(SAMPLES) ? readdirSync(SAMPLES) : [];

// Some of them call out, so no cloud-init may run them.
test.each(samples)("F38: the sample %s reaches a guest unchanged", async (file) => {
  const content = await readFile(join(SAMPLES, file));
  const guest = new Guest(lab, namespace, file.replace(/\..*/, ""));
  const spec = { ...TINY, interfaces: [], cloudInit: { userData: content.toString() } };
  await lab.apply({
    apiVersion: "skerry.dev/v1",
    kind: "VirtualMachine",
    metadata: { name: guest.name, namespace },
    spec,
  });
  await guest.ready();
  expect(await inSeed(guest, "sha256sum user-data")).toBe(`${sha256(content)}  user-data`);
  await guest.destroy();
});
