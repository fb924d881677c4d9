import { stat, statfs } from "node:fs/promises";
import { unknown } from "../../resources/health.ts";
import { messageOf } from "../../runtime/errors.ts";
import { grade, type Probe, worstOf } from "./probe.ts";

/** As `df` counts it: what is reserved for root is neither used nor free. */
export const percentFull = ({ blocks, bfree, bavail }: { blocks: number; bfree: number; bavail: number }): number =>
  (100 * (blocks - bfree)) / Math.max(blocks - bfree + bavail, 1);

/** Looks at the filesystems of these folders, each once. */
export const diskSpace =
  (folders: () => string[]): Probe =>
  async (occasion) => {
    const seen = new Set<number>();
    const readings = [];
    for (const folder of folders()) {
      try {
        const { dev } = await stat(folder);
        if (seen.has(dev)) continue;
        seen.add(dev);
        const usage = await statfs(folder);
        // Some filesystems, such as btrfs, have no fixed number of inodes, and say 0.
        const inodes = usage.files && (100 * (usage.files - usage.ffree)) / usage.files;
        const over = (what: string) => (limit: number) =>
          `the filesystem of ${folder} has used ${limit}% of its ${what}`;
        readings.push(grade(percentFull(usage), occasion, over("space")), grade(inodes, occasion, over("inodes")));
      } catch (error) {
        readings.push(unknown(messageOf(error)));
      }
    }
    return worstOf(readings, "every filesystem has room");
  };
