import { readdir } from "node:fs/promises";
import { failing, passing, type Reading, unknown, warning } from "../../resources/health.ts";
import { some } from "../../resources/values/lists.ts";
import { unlessMissing } from "../../runtime/files.ts";
import type { Probe } from "./probe.ts";
import { firstLine } from "./program.ts";

/** A simulation fetches nothing, and with these options it takes no lock and writes no cache. */
const OPTIONS = ["Debug::NoLocking=1", "Dir::Cache::pkgcache=", "Dir::Cache::srcpkgcache="];

/** An update is a line such as `Inst libc6 [2.36-9] (2.36-9+deb12u4 Debian-Security:12/stable-security [amd64])`. */
export function readUpdates(simulation: string): Reading {
  const updates = [...simulation.matchAll(/^Inst (\S+) \[[^\]]*\] \((.*)\)/gm)];
  const names = (matches: RegExpMatchArray[]) => some(matches.map(([, name = ""]) => name).sort());
  const urgent = updates.filter(([, , origins = ""]) => /-security\b/i.test(origins));
  if (urgent.length > 0) return failing(`security updates are pending for ${names(urgent)}`);
  if (updates.length > 0) return warning(`updates are pending for ${names(updates)}`);
  return passing("apt knows of no updates");
}

export const packageUpdates =
  (lists = "/var/lib/apt/lists", aptGet = "apt-get"): Probe =>
  async ({ execute }) => {
    const files = (await unlessMissing(readdir(lists))) ?? [];
    if (!files.some((name) => name.includes("_Packages"))) return unknown("apt has no lists. Try: sudo apt-get update");
    const options = OPTIONS.flatMap((option) => ["-o", option]);
    const { exitCode, stdout, stderr } = await execute([aptGet, "--simulate", ...options, "dist-upgrade"]);
    return exitCode === 0 ? readUpdates(stdout) : unknown(`apt-get failed: ${firstLine(stderr)}`);
  };
