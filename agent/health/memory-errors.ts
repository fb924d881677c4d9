import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { failing, unknown } from "../../resources/health.ts";
import { unlessMissing } from "../../runtime/files.ts";
import { grade, type Probe, worstOf } from "./probe.ts";

/** Reads the counters of the kernel's EDAC drivers, which begin anew at each boot. */
export const memoryErrors =
  (folder = "/sys/devices/system/edac/mc"): Probe =>
  async (occasion) => {
    const controllers = ((await unlessMissing(readdir(folder))) ?? []).filter((name) => /^mc\d+$/.test(name)).sort();
    if (controllers.length === 0) return unknown("the kernel counts no memory errors: no ECC, or no EDAC driver");
    const readings = controllers.map(async (name) => {
      const count = async (file: string) => Number.parseInt(await readFile(join(folder, name, file), "utf8"), 10);
      const [uncorrected, corrected] = await Promise.all([count("ue_count"), count("ce_count")]);
      if (uncorrected > 0) return failing(`${name} has had errors that it could not correct; replace the module`);
      if (Number.isNaN(uncorrected + corrected)) return unknown(`the counters of ${name} cannot be read`);
      return grade(corrected, occasion, (limit) => `${name} has corrected ${limit} or more errors since boot`);
    });
    return worstOf(await Promise.all(readings), "no memory errors of note since boot");
  };
