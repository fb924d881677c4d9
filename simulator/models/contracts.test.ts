// The real daemons pass the same suites, in e2e/.
import { describe, onTestFinished } from "vitest";
import { bmcContract } from "../../e2e/support/bmc-contract.ts";
import { cephFencingContract } from "../../e2e/support/ceph-fencing-contract.ts";
import { libvirtContract } from "../../e2e/support/libvirt-contract.ts";
import { storeContract } from "../../e2e/support/store-contract.ts";
import { sleep } from "../../runtime/clock.ts";
import { Process } from "../engine/process.ts";
import { World } from "../engine/world.ts";
import { Site } from "../site.ts";
import { BMC_LOGIN, bmcsOf } from "./bmc.ts";
import { monitorsOf } from "./ceph-commands.ts";
import { libvirtOf } from "./libvirt.ts";

/** Three servers without Skerry, and a process on the first. Time runs until the test ends. */
async function runningSite() {
  const world = new World(1);
  const site = new Site(world, { coordinators: 3, hypervisors: 0 });
  for (const { machine } of site.servers) machine.powerOn(0);
  const caller = new Process(site.server("n1").machine, "test");
  const tick = () => world.time.after(100, tick);
  tick();
  let over = false;
  const running = world.time.runUntil(() => over);
  onTestFinished(() => {
    over = true;
    return running;
  });
  await sleep(caller.clock, 1000);
  return { site, caller };
}

describe("the model of etcd", () =>
  storeContract(async () => {
    const { site, caller } = await runningSite();
    return { store: site.etcd.storeOf(caller), compact: (revision) => site.etcd.compact(revision) };
  }));

describe("the model of libvirt", () =>
  libvirtContract(async () => {
    const { site, caller } = await runningSite();
    const { hypervisor } = site.server("n1");
    const libvirt = libvirtOf(caller, hypervisor, () => Promise.reject(new Error("there is no relay")));
    return { libvirt, clock: caller.clock, killDaemon: () => hypervisor.daemon?.kill() };
  }));

describe("the model of Ceph", () =>
  cephFencingContract(async () => {
    const { site, caller } = await runningSite();
    const nodes = { bystander: site.server("n1").machine, victim: site.server("n3").machine };
    return {
      send: monitorsOf(caller, site.ceph, site.cephCommands).send,
      clock: caller.clock,
      address: nodes.victim.address,
      canWrite: (node) => site.ceph.takesWritesOf(nodes[node]),
    };
  }));

describe("the model of a BMC", () =>
  bmcContract(async () => {
    const { site, caller } = await runningSite();
    const { bmc, machine } = site.server("n2");
    return {
      bmcs: bmcsOf(caller, [bmc]),
      access: { address: bmc.address, credentialsSecret: "bmc", ...BMC_LOGIN },
      power: () => (machine.on ? "On" : "Off"),
      setPower: (power) => (power === "On" ? machine.powerOn(0) : machine.powerOff()),
      setCommands(fate) {
        if (fate === "Ignored") bmc.offAfter = Number.POSITIVE_INFINITY;
        else bmc.refusesRepeats = true;
      },
      silence: () => void bmc.silent++,
    };
  }));
