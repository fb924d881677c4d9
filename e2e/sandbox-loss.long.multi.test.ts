import { expect, test } from "vitest";
import { Node } from "../resources/node.ts";
import { isOver } from "../resources/sandbox.ts";
import { SandboxClass } from "../resources/sandbox-class.ts";
import { minutes } from "../runtime/clock.ts";
import { sharedMultiLab } from "./support/lab.ts";
import { expectHoldings, holdingsOf } from "./support/sandbox-leftovers.ts";
import { enableDrivers, Job, OPTIONS } from "./support/sandbox-scene.ts";

test("F41: leases whose node crashes fail, half made or not, and nothing is left once it is back", {
  timeout: minutes(20),
}, async () => {
  const lab = await sharedMultiLab();
  const primary = await lab.primary();
  const doomed = lab.node(primary.name === "n3" ? "n2" : "n3");
  await enableDrivers(lab, doomed);
  const atFirst = await holdingsOf(lab);
  const resources = { memory: "128Mi" };
  const virtualMachine = { ...OPTIONS.vm.virtualMachine, interfaces: [{ network: "default" }] };
  const there = { driver: "vm", virtualMachine: { ...virtualMachine, placement: { nodes: [doomed.name] } } };
  await lab.client.create(SandboxClass, {
    metadata: { name: "vm" },
    spec: { resources, options: [there, OPTIONS.vm] },
  });
  await lab.client.create(SandboxClass, {
    metadata: { name: "native" },
    spec: { resources, options: [OPTIONS.native] },
  });

  const running = await (await new Job(lab, "default", "running").ask("native")).allocated();
  const booting = await new Job(lab, "default", "booting").ask("vm");
  await expect.poll(() => doomed.virsh("list", "--name")).toContain("sandbox-");
  await doomed.fault("crash");
  for (const job of [running, booting]) {
    const { status } = await job.until(isOver);
    expect(status).toMatchObject({ phase: "Failed", nodeName: doomed.name, end: { reason: "NodeLost" } });
    expect(status.resources).toBeUndefined();
  }

  await lab.healAll();
  await expectHoldings(lab, atFirst);
  await lab.kubectlOk(["delete", "sandboxclasses,sandboxes", "--all"]);
  // Its container image has gone with the crash.
  await lab.client.patch(Node, doomed, { spec: { sandboxDrivers: null } });
});
