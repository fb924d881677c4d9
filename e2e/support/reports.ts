import { readdir, readFile } from "node:fs/promises";
import { join, relative } from "node:path";
import type { TestCluster } from "./cluster.ts";
import { succeed } from "./command.ts";
import { scratchDir } from "./scratch.ts";

/** Runs `kubectl skerry report`, and unpacks the result with tar. */
export async function takeReport(cluster: TestCluster, ...flags: string[]) {
  const cwd = await scratchDir();
  const { code, stdout, stderr } = await cluster.kubectl(["skerry", "report", ...flags], { cwd });
  if (code !== 0) throw new Error(stderr);
  const archive = join(cwd, stdout.trim());
  await succeed(["tar", "-xzf", archive], { cwd });
  const folder = archive.replace(".tar.gz", "");
  const files: Record<string, string> = {};
  for (const entry of await readdir(folder, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    if (entry.isFile()) files[relative(folder, path)] = await readFile(path, "utf8");
  }
  const summary: { stale?: string; missing: { file: string; problem: string }[] } = JSON.parse(
    `${files["report.json"]}`,
  );
  /** Each line that has a planted word, as "FILE: LINE". */
  const canaries = Object.entries(files).flatMap(([file, text]) =>
    (text.match(/^.*(canary|Y2FuYXJ5).*$/gim) ?? []).map((line) => `${file}: ${line}`),
  );
  return { archive, stderr, files, summary, canaries };
}
