// What Windows needs of a machine. Windows itself is not run.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { findCondition } from "../resources/definition/conditions.ts";
import { RESTART_REQUIRED, type VirtualMachine } from "../resources/virtual-machine.ts";
import { packageRoot } from "../runtime/installation.ts";
import { clearNamespace, createNamespace, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const NAMESPACE = "windows";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
});
afterAll(() => clearNamespace(lab, NAMESPACE));

test("the example has its devices, and its firmware refuses an unsigned boot loader", async () => {
  const { spec }: VirtualMachine = parse(await readFile(join(packageRoot, "manifests/windows.yaml"), "utf8"));
  const disks = spec.disks.map(({ size: _, ...disk }) => ({ ...disk, image: "tiny" }));
  const guest = await new Guest(lab, NAMESPACE, "example").create({ ...spec, cpus: 1, memory: "256Mi", disks });
  await guest.ready();
  const devices = await guest.virsh("qemu-monitor-command", "--hmp", "info qtree");
  expect(devices.match(/(?<=dev: )(ide-hd|ide-cd|e1000)(?=,)/g)?.sort()).toEqual([
    "e1000",
    "ide-cd",
    "ide-cd",
    "ide-hd",
  ]);
  expect(await guest.virsh("qemu-monitor-command", "--hmp", "info tpm")).toContain("model=tpm-crb");
  await expect
    .poll(() => guest.plugin("logs"), { interval: 1000, timeout: 240_000 })
    .toMatch(/QEMU HARDDISK.*Access Denied/);
  expect(await guest.boots()).toBe(0);

  await guest.change({ secureBoot: false, tpm: false, hyperV: false });
  const { message } = findCondition(await guest.ready(), RESTART_REQUIRED) ?? {};
  expect(message).toContain("spec.secureBoot, spec.tpm, spec.hyperV");
  await guest.change({ state: "Stopped", lifecycle: { gracePeriod: "0s" } });
  const volumes = () => lab.kubectlOk(["get", "volumes", "-n", NAMESPACE, "-o", "name"]);
  await expect.poll(volumes).toContain("example.efi.vars");
  expect(await volumes()).toMatch(/example.secure-boot.vars.*example.tpm.state/s);
  await guest.destroy();
  expect(await volumes()).not.toContain("example");
});
