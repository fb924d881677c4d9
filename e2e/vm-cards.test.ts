// One real guest's cards and firewall. Veth pairs stand for the node's further interfaces, and lead to a namespace.
import { afterAll, beforeAll, expect, test } from "vitest";
import { findCondition, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Firewall } from "../resources/firewall.ts";
import { Network } from "../resources/network.ts";
import { RESTART_REQUIRED, VirtualMachine } from "../resources/virtual-machine.ts";
import { waitFor } from "../runtime/wait.ts";
import { clearNamespace, createNamespace, Guest, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const namespace = "cards";
const NETWORKS = {
  wire: { type: "Bridged", interface: "spare" },
  shared: { type: "Bridged", interface: "br0" },
  fast: { type: "SRIOV", interface: "pf0" },
  taken: { type: "Bridged", interface: "eth0" },
} as const;
/** By the node's end. The far end has the first address of the range. */
const RANGES = { spare: "10.88.1", uplink: "10.88.2", vf0: "10.88.3" };
const PF = "/sys/devices/virtual/net/pf0";

/** The kernel makes a macvtap's device file only in the machine's /dev, and a lab's node has its own. */
const DEVICE_FILES = `ip monitor link | while read _; do for tap in /sys/class/macvtap/tap*; do
  [ -e /dev/\${tap##*/} ] || { IFS=: read major minor <$tap/dev && mknod /dev/\${tap##*/} c $major $minor; }; done; done`;

let lab: TestLab;
let deviceFiles: string;
let web: Guest;
const sh = (script: string) => lab.exec("sh", "-ec", script);

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, namespace);
  const selector = { matchExpressions: [{ key: "open", operator: "DoesNotExist" as const }] };
  await lab.client.create(Firewall, {
    metadata: { name: "closed" },
    spec: { namespaces: [namespace], selector, ingress: [{ action: "Deny" }] },
  });
  web = await new Guest(lab, namespace, "web").create(TINY);

  const pairs = Object.entries(RANGES).map(
    ([name, range]) => `ip link add ${name} type veth peer far-${name} netns lan
      ip -n lan address add ${range}.1/24 dev far-${name}; ip -n lan link set far-${name} up`,
  );
  // There is no SR-IOV card, so a folder stands in for what the kernel shows of one.
  await sh(`ip netns add lan; ${pairs.join("\n")}
    ip link add br0 up type bridge; ip link set uplink master br0 up; ip address add ${RANGES.uplink}.2/24 dev br0
    ip link add pf0 type bridge; mount -t tmpfs none ${PF}
    mkdir -p ${PF}/device ${PF}/0000:3b:02.0/net/vf0; ln -s ../0000:3b:02.0 ${PF}/device/virtfn0`);
  deviceFiles = await sh(`setsid sh -c '${DEVICE_FILES}' </dev/null >/dev/null 2>&1 & echo $!`);
  for (const [name, spec] of Object.entries(NETWORKS)) await lab.client.create(Network, { metadata: { name }, spec });
});
afterAll(async () => {
  await clearNamespace(lab, namespace);
  await lab.kubectlOk([
    "delete",
    "--ignore-not-found",
    "firewall/closed",
    ...Object.keys(NETWORKS).map((name) => `network/${name}`),
  ]);
  await sh(
    `kill -TERM -${deviceFiles}; rm -f /dev/tap[0-9]*; umount ${PF}; ip link del pf0; ip link del br0; ip netns del lan`,
  );
});

const answers = (run: Promise<string>) =>
  run.then(
    () => true,
    () => false,
  );

test("a guest starts behind its Firewall, which follows its labels", async () => {
  const address = (await web.ready()).status.interfaces?.[0]?.addresses[0];
  const isReached = () => answers(sh(`ping -c1 -W0.5 ${address}`));
  await expect.poll(() => answers(web.sh("ping -c1 -W1 10.213.0.1"))).toBe(true);
  expect(await isReached()).toBe(false);
  await waitFor(lab.client, Firewall, { name: "closed" }, (one) => isReady(one) && one.status.guests === 1);

  await lab.client.patch(VirtualMachine, web, { metadata: { labels: { open: "yes" } } });
  await expect.poll(isReached).toBe(true);
});

test("cards on Bridged and SRIOV Networks are plugged into a running guest, and out again", async () => {
  const bootId = await web.bootId();
  const added = [{ network: "wire", limits: { bandwidth: "1Mi" } }, { network: "shared" }, { network: "fast" }];
  await web.change({ interfaces: [{ network: "default" }, ...added, { network: "default", model: "e1000e" }] });
  const vm = await web.ready();
  expect(findCondition(vm, RESTART_REQUIRED)?.status).toBe("False");
  for (const [index, range] of Object.values(RANGES).entries()) {
    const link = `$(grep -l ${vm.status.interfaces?.[index + 1]?.mac} /sys/class/net/*/address | cut -d/ -f5)`;
    const script = `ip address replace ${range}.9/24 dev ${link}; ping -c1 -W1 ${range}.1`;
    await expect.poll(() => answers(web.sh(script))).toBe(true);
  }
  // tiny has no driver for the 82574L.
  await expect.poll(() => web.sh("cat /sys/bus/pci/devices/*/device")).toContain("0x10d3");
  expect(await sh("ip -d link show type macvtap")).toMatch(/@vf0:.*mode passthru/s);
  expect(await sh("nft list table bridge skerry-guests")).toContain("limit rate over 1 mbytes/second");

  const rival = await new Guest(lab, namespace, "rival").create({ memory: "32Mi", interfaces: [{ network: "fast" }] });
  expect(await rival.held("NoNodeFits")).toContain("n1 lacks a free virtual function of pf0");
  await web.change({ interfaces: [{ network: "default" }] });
  await rival.ready();
  await web.until((one) => isReady(one) && one.status.interfaces?.length === 1);
  expect(await web.sh("ls /sys/class/net | xargs")).toBe("eth0 lo");
  expect(await web.bootId()).toBe(bootId);
});

test("an interface that the node needs is not taken, and the others are given back", async () => {
  const taken = await waitFor(lab.client, Network, { name: "taken" }, (one) => verdictOf(one).state === "Stalled");
  expect(verdictOf(taken).message).toContain(`eth0 has the address ${lab.address}`);
  expect(await sh("ip -o link show spare")).toContain("master sk-wire");
  for (const name of ["wire", "shared"]) await lab.client.delete(Network, { name });
  await expect.poll(() => sh("ip -o link")).not.toMatch(/-wire|-shared/);
  expect(await sh("ip -o link show master br0")).toContain("uplink");
});
