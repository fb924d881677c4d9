import { randomUUID } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { cgroupVersion } from "../agent/sandboxes/cgroups.ts";
import { containerDriver } from "../agent/sandboxes/container.ts";
import { Homes } from "../agent/sandboxes/home.ts";
import { nativeDriver } from "../agent/sandboxes/native.ts";
import { filesFor } from "../agent/sandboxes/shell.ts";
import { idLender } from "../agent/sandboxes/user-ids.ts";
import type { SandboxMachine } from "../resources/sandbox-machine.ts";
import { systemClock } from "../runtime/clock.ts";
import { run } from "../runtime/process.ts";
import { IMPORT_BUSYBOX, OPTIONS } from "./support/sandbox-scene.ts";
import { scratchDir } from "./support/scratch.ts";

// A lab's node has no cgroups, so here the drivers run in the test's process. podman gets a store of its own.

async function usePodmanIn(dir: string): Promise<void> {
  await mkdir(dir);
  await writeFile(
    join(dir, "storage.conf"),
    `[storage]\ndriver = "vfs"\ngraphroot = "${dir}/store"\nrunroot = "${dir}/run"\n`,
  );
  await writeFile(join(dir, "containers.conf"), `[engine]\ntmp_dir = "${dir}/tmp"\nevents_logger = "none"\n`);
  vi.stubEnv("CONTAINERS_STORAGE_CONF", join(dir, "storage.conf"));
  vi.stubEnv("CONTAINERS_CONF", join(dir, "containers.conf"));
  onTestFinished(() => void vi.unstubAllEnvs());
  await run("sh", ["-ec", IMPORT_BUSYBOX, "sh", "podman"]);
}

const skerryCgroups = async () =>
  (await run("find", ["/sys/fs/cgroup", "-name", "skerry-*", "-o", "-name", "libpod-*"])).split("\n");

/** Spins on four processes for 3 s, and prints how many seconds that took, and how many of CPU time. */
const SPIN = `began=$(cut -d' ' -f1 /proc/uptime)
for n in 1 2 3 4; do sh -c 'while :; do :; done' & all="$all $!"; done; sleep 3
for pid in $all; do cat /proc/$pid/stat; done | awk -v began=$began '{ ticks += $14 + $15 }
  END { getline <"/proc/uptime"; print $1 - began, ticks / 100 }'; kill $all`;

test.runIf(await cgroupVersion()).each(["native", "container"] as const)(
  "a %s machine is held to its CPUs and its memory, and leaves no cgroup",
  async (name) => {
    const dir = await scratchDir();
    await run("chmod", ["711", dir]);
    if (name === "container") await usePodmanIn(join(dir, "podman"));
    const homes = new Homes(dir, run);
    const world = { dataDir: dir, lendIds: idLender(homes), run, clock: systemClock };
    const driver = name === "native" ? nativeDriver(world) : containerDriver(world);
    expect(await driver.detect()).toEqual({});
    const spec = { ...OPTIONS[name], resources: { cpus: 1, memory: "64Mi" } };
    const object = { metadata: { name: "limited", uid: randomUUID() }, spec } as SandboxMachine;
    const machine = { ...homes.of(object), object };
    const before = await skerryCgroups();
    onTestFinished(async () => void (await driver.destroy(machine)));
    await homes.make(machine);
    expect(await driver.prepare(machine)).toBeUndefined();
    await driver.deliver(machine, filesFor(object, driver.proxyHost));
    async function sh(script: string) {
      const running = await driver.exec(machine, { command: ["sh", "-c", script] }, new AbortController().signal);
      running.stdin.end();
      const [stdout, , exitCode] = await Promise.all([text(running.stdout), text(running.stderr), running.exitCode]);
      return { stdout, exitCode };
    }

    const [took = 0, used = 0] = (await sh(SPIN)).stdout.split(" ").map(Number);
    expect(used).toBeGreaterThan(0);
    expect(used).toBeLessThan(took * 1.1 + 0.2);
    // On a busy machine that would hold without a limit.
    const own = (await skerryCgroups()).filter((path) => !before.includes(path));
    const quotas = await run("sh", [
      "-c",
      'for at; do cat "$at/cpu.cfs_quota_us" "$at/cpu.max"; done; :',
      "sh",
      ...own,
    ]);
    expect(quotas).toMatch(/^100000\b/);

    const holding = (size: string) => sh(`busybox dd if=/dev/zero of=/dev/null bs=${size} count=1`);
    expect(await holding("32M")).toMatchObject({ exitCode: 0 });
    expect(await holding("128M")).toMatchObject({ exitCode: 137 });
    expect(await sh("echo still here")).toEqual({ stdout: "still here\n", exitCode: 0 });

    expect(await driver.destroy(machine)).toBeUndefined();
    expect(await driver.find(machine)).toBeUndefined();
    expect(await skerryCgroups()).toEqual(before);
  },
);
