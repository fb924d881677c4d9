import { access, constants, mkdir, rmdir, stat, statfs } from "node:fs/promises";
import { join } from "node:path";
import { isShared, Pool } from "../../resources/pool.ts";
import { formatSize, Gi } from "../../resources/values/size.ts";
import { seconds } from "../../runtime/clock.ts";
import { unlessMissing } from "../../runtime/files.ts";
import { reconciler } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { poolFolder } from "./local-pool.ts";

export const pools = reconciler<Pool, Host>({
  name: "pools",
  for: Pool,
  concurrency: 4,
  async reconcile(pool, { findings, dir }) {
    if (isShared(pool)) return {};
    const folder = poolFolder(pool, dir);
    await findings.note("pools", pool, async () => {
      // A folder that was named is never made: it may be below a mount point whose disk is missing.
      if (!pool.spec.path) await mkdir(folder, { recursive: true, mode: 0o711 });
      if (!(await unlessMissing(stat(folder)))?.isDirectory())
        throw new Error(`${folder} is not a folder; make or mount it`);
      await access(folder, constants.W_OK);
      const { blocks, bavail, bsize } = await statfs(folder);
      // In whole Gi, or every write of a guest would become one to the Node.
      const whole = (count: number) => formatSize(Math.floor((count * bsize) / Gi) * Gi);
      // Volumes are booked against the capacity, which must not be rounded down to nothing.
      return { capacity: blocks * bsize < Gi ? formatSize(blocks * bsize) : whole(blocks), available: whole(bavail) };
    });
    return { again: seconds(findings.get("pools", pool.metadata.name)?.problem ? 5 : 30) };
  },
  async absent({ name }, { findings, dir }) {
    findings.forget("pools", name);
    // This fails, as it should, where anything is still in it.
    await rmdir(join(dir, "pools", name)).catch(() => {});
  },
});
