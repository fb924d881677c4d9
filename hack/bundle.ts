// Joins each program's modules into a few files under dist/programs. Node needs three times as long to find and load
// them one by one, and every command and every restart after a failure pays that.
import { mkdir, readdir, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";
import { packageRoot } from "../runtime/installation.ts";
import { NODE_BUNDLE } from "./node-bundle.ts";

const outdir = join(packageRoot, "dist/programs");

const { outputFiles } = await build({
  ...NODE_BUNDLE,
  entryPoints: { skerry: "cmd/main.ts", "kubectl-skerry": "kubectl-plugin/main.ts" },
  outdir,
  // These find files of their own by their path, or depend on the order in which they are loaded.
  external: ["@kubernetes/client-node", "@peculiar/x509", "etcd3", "koffi", "protobufjs", "reflect-metadata", "ssh2"],
  write: false,
});

// This one runs where it sees no file but itself, so it shares no chunk.
const alone = await build({
  absWorkingDir: packageRoot,
  entryPoints: ["agent/intake/follow-vmdk.ts"],
  outdir,
  bundle: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  write: false,
});
outputFiles.push(...alone.outputFiles);

await mkdir(outdir, { recursive: true });
const present = await readdir(outdir);
// A running program may load a chunk at any moment. A chunk's name holds its hash, so one that is there is left alone.
for (const { path, contents } of outputFiles) {
  if (!/-[A-Z0-9]{8}\.js$/.test(path) || !present.includes(basename(path))) await writeFile(path, contents);
}
const wanted = new Set(outputFiles.map(({ path }) => basename(path)));
for (const name of present) if (!wanted.has(name)) await rm(join(outdir, name));
