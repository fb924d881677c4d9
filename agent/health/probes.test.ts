import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { defaultsOf } from "../../resources/built-in-checks.ts";
import type { Result } from "../../resources/health.ts";
import type { Check } from "../../resources/health-check.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { readText } from "../../runtime/files.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { clockCheck } from "./clock.ts";
import { diskSpace, percentFull } from "./disk-space.ts";
import { load } from "./load.ts";
import { memoryErrors } from "./memory-errors.ts";
import { networkLinks } from "./network-links.ts";
import { ownProgram } from "./own-program.ts";
import { packageUpdates } from "./package-updates.ts";
import { grade, type Probe } from "./probe.ts";
import { executeWithin } from "./program.ts";
import { readSmart, smart } from "./smart.ts";

let dir: string;
beforeEach(async () => {
  dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
});
afterEach(() => rm(dir, { recursive: true }));

async function write(files: Record<string, string>): Promise<void> {
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(join(dir, name)), { recursive: true });
    await writeFile(join(dir, name), `${content}\n`);
  }
}

/** A program that notes its arguments, and prints `output`. */
async function standIn(output: string, exitCode = 0): Promise<string> {
  await write({ output });
  const script = `#!/bin/sh\necho "$@" >> ${dir}/calls\ncat ${dir}/output\nexit ${exitCode}\n`;
  await writeFile(join(dir, "program"), script, { mode: 0o755 });
  return join(dir, "program");
}

async function run(probe: Probe, name: string, settings: Partial<Check> = {}, signal = new AbortController().signal) {
  const check = { name, ...defaultsOf(name), ...settings };
  const { result, message } = await probe({ check, before: undefined, execute: executeWithin(minutes(5), signal) });
  return `${result}: ${message}`;
}

test.each<[number, Result | undefined, Result | undefined]>([
  [84, undefined, undefined],
  [85, "Passing", "Warning"],
  [84, "Warning", "Warning"],
  [80, "Warning", undefined],
  [94, "Warning", "Warning"],
  [94, "Failing", "Failing"],
  [84, "Failing", "Warning"],
])("a disk that is %i percent full after %s is %s", (value, before, expected) => {
  const check = { name: "disk-space", ...defaultsOf("disk-space") };
  expect(grade(value, { check, before }, String)?.result).toBe(expected);
});

test("a filesystem is named once, root's reserve is not free, and a missing folder is unknown", async () => {
  expect(percentFull({ blocks: 100, bfree: 5, bavail: 0 })).toBe(100);
  const never = { warnAt: 101, failAt: 101 };
  expect(
    await run(
      diskSpace(() => [dir]),
      "disk-space",
      never,
    ),
  ).toMatch(/^Passing/);
  expect(
    await run(
      diskSpace(() => [join(dir, "gone")]),
      "disk-space",
      never,
    ),
  ).toMatch(/^Unknown: .*gone/);
  await write({ "sub/file": "x" });
  const full = await run(
    diskSpace(() => [dir, join(dir, "sub")]),
    "disk-space",
    { warnAt: 1e-12, failAt: 101 },
  );
  expect(full).toContain(`Warning: the filesystem of ${dir} has used`);
  expect(full).not.toContain("sub");
});

test("a load below its threshold passes", async () => {
  expect(await run(load, "load", { warnAt: 1e9, failAt: 1e9 })).toMatch(/^Passing/);
});

test.each([
  [{}, /^Unknown: .*no ECC/],
  [{ "mc0/ce_count": "9", "mc0/ue_count": "0", uevent: "" }, /^Passing/],
  [{ "mc0/ce_count": "10", "mc0/ue_count": "0" }, /^Warning: mc0 has corrected 10 or more/],
  [{ "mc0/ce_count": "10", "mc0/ue_count": "0", "mc1/ce_count": "0", "mc1/ue_count": "1" }, /^Failing: mc1 .*; mc0/],
  [{ "mc0/ce_count": "", "mc0/ue_count": "" }, /^Unknown/],
])("the memory counters %j", async (files, expected) => {
  await write(files);
  expect(await run(memoryErrors(dir), "memory-errors")).toMatch(expected);
});

test.each([
  [{ device: "", carrier: "1", duplex: "full" }, /^Passing/],
  [{ device: "", carrier: "1", duplex: "half" }, /^Warning: eno1 runs at half duplex/],
  [{ device: "", carrier: "0" }, /^Failing: eno1 has no carrier/],
  [{ device: "", carrier: "0", bonding_slave: "" }, /^Warning: eno1 has no carrier/],
  [{ bonding: "", carrier: "0" }, /^Failing/],
  [{ device: "", flags: "0x1002" }, /^Unknown: no physical/],
  [{ "device/physfn": "", carrier: "0" }, /^Unknown: no physical/],
  [{ carrier: "0" }, /^Unknown: no physical/],
])("a link with %j", async (files, expected) => {
  const entries = Object.entries({ flags: "0x1003", ...files }).map(([name, content]) => [`eno1/${name}`, content]);
  await write({ bonding_masters: "", ...Object.fromEntries(entries) });
  expect(await run(networkLinks(dir), "network-links")).toMatch(expected);
});

describe("SMART", () => {
  const passed = { smart_status: { passed: true } };
  const ata = (id: number, value: number, when_failed = "") => ({
    ...passed,
    ata_smart_attributes: { table: [{ id, name: `Attribute_${id}`, when_failed, raw: { value } }] },
  });

  test.each<[object, Result | undefined]>([
    [ata(5, 0), undefined],
    [ata(1, 123456789), undefined],
    [ata(197, 8), "Warning"],
    [ata(1, 0, "now"), "Failing"],
    [{ smart_status: { passed: false } }, "Failing"],
    [{ ...passed, nvme_smart_health_information_log: { media_errors: 0, percentage_used: 3 } }, undefined],
    [{ ...passed, nvme_smart_health_information_log: { media_errors: 2, percentage_used: 3 } }, "Warning"],
    [{ ...passed, nvme_smart_health_information_log: { media_errors: 0, percentage_used: 97 } }, "Warning"],
    [{ ...passed, scsi_grown_defect_list: 4 }, "Warning"],
    [{ smartctl: { messages: [{ string: "Device is in STANDBY mode" }] } }, "Unknown"],
    [{ smart_status: "fine" }, "Unknown"],
  ])("%j is %s", (report, expected) => {
    expect(readSmart("a", JSON.stringify(report))?.result).toBe(expected);
  });

  test("is read whatever the exit code, and is unknown without smartctl, its JSON or a disk", async () => {
    const disks = async () => [join(dir, "ata-1")];
    const failed = await standIn('{"smart_status": {"passed": false}}', 8);
    expect(await run(smart(disks, failed), "smart")).toMatch(/^Failing: ata-1 says/);
    expect(await readFile(join(dir, "calls"), "utf8")).toContain(`--nocheck=standby ${dir}/ata-1`);
    expect(await run(smart(disks, await standIn("UNRECOGNIZED OPTION", 1)), "smart")).toMatch(/^Unknown: .*JSON/);
    expect(await run(smart(disks, join(dir, "none")), "smart")).toMatch(/^Unknown: .*smartmontools/);
    expect(
      await run(
        smart(async () => [], failed),
        "smart",
      ),
    ).toMatch(/^Unknown: no physical disk/);
  });
});

describe("package updates", () => {
  const plain = "Inst tzdata [2024a-0+deb12u1] (2024b-0+deb12u1 Debian:12.8/stable [all])";
  const urgent =
    "Inst libc6 [2.36-9] (2.36-9+deb12u4 Debian:12.5/stable, Debian-Security:12/stable-security [amd64]) []";

  test.each([
    ["0 upgraded, 0 newly installed", 0, "Passing: apt knows of no updates"],
    [`${plain}\nConf tzdata (2024b-0+deb12u1 Debian:12.8/stable [all])`, 0, "Warning: updates are pending for tzdata"],
    [`${plain}\n${urgent}`, 0, "Failing: security updates are pending for libc6"],
    ["", 100, "Unknown: apt-get failed"],
  ])("%j", async (output, exitCode, expected) => {
    await write({ "lists/debian_main_binary-amd64_Packages.lz4": "" });
    const probe = packageUpdates(join(dir, "lists"), await standIn(output, exitCode));
    expect(await run(probe, "package-updates")).toContain(expected);
    expect(await readFile(join(dir, "calls"), "utf8")).toMatch(/^--simulate /);
  });

  test("are unknown where apt has no lists", async () => {
    expect(await run(packageUpdates(dir, await standIn("")), "package-updates")).toMatch(/^Unknown: apt has no lists/);
  });
});

test.each([
  [0, "yes", /^Passing/],
  [-2, "yes", /^Passing/],
  [0, "no", /^Warning: .*not synchronized/],
  [0, "", /^Unknown/],
  [5, "yes", /^Warning: .*2 s or more/],
  [-60, "yes", /^Failing: .*30 s or more/],
])("a clock %i s behind the API server's, of which timedatectl says %j", async (behind, answer, expected) => {
  const clock = new ManualClock(minutes(60));
  const probe = clockCheck(clock, async () => clock.now() + seconds(behind), await standIn(answer));
  expect(await run(probe, "clock")).toMatch(expected);
});

describe("an administrator's program", () => {
  const shell = (script: string, signal?: AbortSignal) =>
    run(ownProgram, "own", { command: ["/bin/sh", "-c", script] }, signal);
  const isAlive = async (pid: string) => /\) [^ZX]/.test(await readFile(`/proc/${pid}/stat`, "utf8").catch(() => ""));

  test.each([
    ["echo 'RAID OK | disks=4'; echo more", "Passing: RAID OK"],
    ["echo rebuilding >&2; exit 1", "Warning: rebuilding"],
    ["printf '\\n a\\033b\\n'; exit 2", "Failing: a b"],
    ["exit 3", "Unknown: it exited with 3"],
    ["kill -KILL $$", "Unknown: a signal ended it"],
    ["yes | head -c 5000000; exit 2", "Failing: y"],
    ["echo $(nice) $HOME", "Passing: 19"],
  ])("%s", async (script, expected) => {
    expect(await shell(script)).toBe(expected);
  });

  test("gets its arguments as they are, and is unknown where it is missing", async () => {
    expect(await run(ownProgram, "own", { command: ["/bin/echo", "$HOME; *"] })).toBe("Passing: $HOME; *");
    expect(await run(ownProgram, "own", { command: [join(dir, "none")] })).toMatch(
      /^Unknown: it cannot be run: .*none/,
    );
  });

  test("leaves no child behind when it ends", async () => {
    const pid = (await shell("sleep 600 & echo $!")).replace("Passing: ", "");
    await expect.poll(() => isAlive(pid), { timeout: 30_000 }).toBe(false);
  });

  test("is killed with its children when its time is up, even if they ignore TERM", async () => {
    const limit = new AbortController();
    const running = shell(`trap '' TERM; sleep 600 & echo $! > ${dir}/pid; wait`, limit.signal);
    const pid = async () => (await readText(join(dir, "pid")))?.trim() ?? "";
    await expect.poll(pid, { timeout: 30_000 }).not.toBe("");
    expect(await isAlive(await pid())).toBe(true);
    limit.abort();
    await expect(running).rejects.toThrow();
    await expect.poll(async () => isAlive(await pid()), { timeout: 30_000 }).toBe(false);
  });
});
