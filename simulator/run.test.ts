import { describe, expect, test } from "vitest";
import { seconds } from "../runtime/clock.ts";
import { simulate } from "./run.ts";
import type { Server, Site } from "./site.ts";

test("a seed gives the same timeline each time, and another seed another", async () => {
  const [first, other, again] = [await simulate(1), await simulate(2), await simulate(1)];
  expect([first.violation, other.violation]).toEqual([undefined, undefined]);
  expect(again.timeline()).toEqual(first.timeline());
  expect(again.steps).toBe(first.steps);
  expect(other.timeline()).not.toEqual(first.timeline());
});

/** Cuts off the first node that runs a guest in Ceph and that the control plane can do without, for half a minute. */
function partition(site: Site, prepare: (victim: Server) => void): void {
  const { time } = site.world;
  const victim = site.servers.find(
    ({ role, hypervisor }) =>
      (role === "Hypervisor" || site.coordinators.length > 1) &&
      [...hypervisor.domains.values()].some(
        ({ now, guest }) => now.state === "Running" && site.ceph.images.has(`${guest?.disks[0]}`),
      ),
  );
  if (victim) {
    prepare(victim);
    const mend = site.network.cut((from, to) => (from === victim.machine) !== (to === victim.machine));
    time.after(seconds(30), mend);
  } else if (time.now < seconds(10)) time.after(500, () => partition(site, prepare));
}

/** A seed's operator may happen to stop or move the guest in time, so a few are tried. */
async function firstFailure(tamper: (site: Site) => void) {
  for (let seed = 1; seed <= 10; seed++) {
    const result = await simulate(seed, { calm: true, tamper });
    if (result.violation) return result;
  }
  return expect.unreachable("no seed has failed");
}

describe("the simulator finds the second writer", () => {
  test("where a BMC's yes is taken for the proof that its node is off", async () => {
    const staysOn = ({ bmc }: Server) => {
      bmc.offAfter = Number.POSITIVE_INFINITY;
    };
    const { seed, violation, timeline } = await firstFailure((site) =>
      partition(site, (victim) => {
        staysOn(victim);
        victim.bmc.switchTo = (power) => {
          victim.bmc.read = () => ({ power });
        };
      }),
    );
    expect(violation).toEqual({ rule: "TwoWriters", message: expect.stringMatching(/can write to .* runs on it/) });
    expect(timeline().join("\n")).toMatch(/its BMC reads off.*fenced=PowerOff.*is Running \(booted\).*TwoWriters/s);

    const withProof = await simulate(seed, { calm: true, tamper: (site) => partition(site, staysOn) });
    expect(withProof.violation).toBeUndefined();
  });

  test("where the monitors' blocklist is taken for the proof that all OSDs refuse the node", async () => {
    const { violation, timeline } = await firstFailure((site) => {
      const answer = site.cephCommands;
      site.cephCommands = (command) =>
        typeof command.to === "number" ? { newest_map: site.ceph.map.epoch } : answer(command);
      partition(site, ({ bmc }) => {
        bmc.silent++;
        for (const osd of site.ceph.osds) osd.lag = seconds(600);
      });
    });
    expect(violation?.rule).toBe("TwoWriters");
    expect(timeline().join("\n")).toMatch(/fenced=StorageBlocked.*TwoWriters/s);
  });
});
