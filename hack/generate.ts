// Writes schemas/ and docs/reference.md from the kinds' definitions. With --check, fails if they are stale instead.

import { mkdir, readdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { Cluster } from "../resources/cluster.ts";
import { kinds } from "../resources/index.ts";
import { readText, unlessMissing } from "../runtime/files.ts";
import { packageRoot } from "../runtime/installation.ts";
import { referencePage } from "./generate/reference.ts";
import { schemaFiles } from "./generate/schemas.ts";

const { check } = parseArgs({ options: { check: { type: "boolean" } } }).values;

// Editors and linters know Kubernetes' kinds already.
const own = kinds.filter(({ group }) => group === Cluster.group);
const wanted = new Map([["docs/reference.md", referencePage(own)]]);
for (const [name, schema] of schemaFiles(own)) wanted.set(`schemas/${name}`, `${JSON.stringify(schema, null, 2)}\n`);

const present = (await unlessMissing(readdir(join(packageRoot, "schemas"), { recursive: true }))) ?? [];
const presentFiles = present.filter((name) => name.endsWith(".json")).map((name) => `schemas/${name}`);

for (const file of new Set([...wanted.keys(), ...presentFiles])) {
  const path = join(packageRoot, file);
  const content = wanted.get(file);
  if ((await readText(path)) === content) continue;
  if (check) {
    console.error(`${file} does not match the definitions in resources/; run: make schemas`);
    process.exitCode = 1;
  } else if (content === undefined) {
    await rm(path);
  } else {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, content);
  }
}
