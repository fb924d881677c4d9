// Fails when a folder imports one that it may not. The rules are in import-rules.ts.

import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { packageRoot } from "../runtime/installation.ts";
import { violations } from "./import-rules.ts";

const found: string[] = [];
for (const entry of await readdir(packageRoot, { withFileTypes: true })) {
  if (!entry.isDirectory() || /^(\..*|node_modules|dist)$/.test(entry.name)) continue;
  for (const name of await readdir(join(packageRoot, entry.name), { recursive: true })) {
    const file = join(entry.name, name);
    if (/\.tsx?$/.test(file)) found.push(...violations(file, await readFile(join(packageRoot, file), "utf8")));
  }
}
for (const violation of found) console.error(violation);
process.exitCode = found.length > 0 ? 1 : 0;
