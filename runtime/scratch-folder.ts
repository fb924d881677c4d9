import { spawn } from "node:child_process";
import { once } from "node:events";
import { lstat, mkdtemp, readdir, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { minutes, systemClock } from "./clock.ts";
import { unlessMissing } from "./files.ts";

const PREFIX = "skerry-scratch-";
const ABANDONED_AFTER = minutes(60);
/** The second try is for a program that was still writing when its parent died. */
const JANITOR = 'read -r _; rm -rf -- "$1" || { sleep 3; rm -rf -- "$1"; }';

/** Lends a private folder for some minutes. It is deleted afterwards, also when this process is killed. */
export async function withScratchFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  await sweep();
  const folder = await mkdtemp(join(await realpath(tmpdir()), PREFIX));
  // Its input ends when this process does, however that comes about.
  const janitor = spawn("/bin/sh", ["-c", JANITOR, "janitor", folder], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  const deleted = once(janitor, "exit").catch(() => rm(folder, { recursive: true, force: true }));
  try {
    return await use(folder);
  } finally {
    janitor.stdin?.destroy();
    await deleted;
  }
}

/** A janitor dies too where a whole service is killed. */
async function sweep(): Promise<void> {
  for (const name of (await readdir(tmpdir()).catch(() => [])).filter((each) => each.startsWith(PREFIX))) {
    const path = join(tmpdir(), name);
    const stats = await unlessMissing(lstat(path));
    if (!stats || stats.uid !== process.getuid?.() || systemClock.now() - stats.mtimeMs < ABANDONED_AFTER) continue;
    await rm(path, { recursive: true, force: true }).catch(() => {});
  }
}
