// Bundles console/ into dist/web/, which the API server serves, with the licences of all that went into it.

import { mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";
import { packageRoot } from "../runtime/installation.ts";

const outdir = join(packageRoot, "dist/web");
const read = (...path: string[]) => readFile(join(packageRoot, ...path), "utf8");

const { outputFiles, metafile } = await build({
  absWorkingDir: packageRoot,
  entryPoints: ["console/main.tsx"],
  entryNames: "[name]-[hash]",
  outdir,
  alias: { "node:util": "./console/node/util.ts", "node:crypto": "./console/node/crypto.ts" },
  bundle: true,
  splitting: true,
  minify: true,
  format: "esm",
  target: ["chrome123", "firefox125", "safari17.5"],
  banner: { js: "/*! The licences of what is in here: /console/assets/licences.txt */" },
  metafile: true,
  write: false,
});

/** noVNC keeps the licences of its parts, and of the copy of pako in it, further down. */
const LICENCE_FOLDERS: Record<string, string[]> = { "@novnc/novnc": ["docs", "vendor/pako"] };

async function licencesOf(name: string): Promise<string> {
  const home = join("node_modules", name);
  const { version, license } = JSON.parse(await read(home, "package.json"));
  const texts: string[] = [];
  for (const folder of [".", ...(LICENCE_FOLDERS[name] ?? [])]) {
    const files = (await readdir(join(packageRoot, home, folder))).filter((file) =>
      /^(licen[cs]e|authors)/i.test(file),
    );
    for (const file of files.sort()) texts.push(`--- ${join(folder, file)}\n\n${await read(home, folder, file)}`);
  }
  if (texts.length === 0) throw new Error(`${name} is bundled into the console, but has no licence file`);
  const heading = `${name} ${version} (${license}), unchanged. Its source is the npm package of that name and version.`;
  return `${"=".repeat(120)}\n${heading}\n\n${texts.join("\n")}`;
}

const bundled = Object.keys(metafile.inputs).flatMap(
  (path) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
);
const licences = await Promise.all([...new Set(bundled)].sort().map(licencesOf));

const files = new Map<string, string | Uint8Array>(outputFiles.map(({ path, contents }) => [basename(path), contents]));
const entry = (ending: string) =>
  [...files.keys()].find((name) => name.startsWith("main-") && name.endsWith(ending)) ?? "";
const page = (await read("console/index.html")).replace("{script}", entry(".js")).replace("{style}", entry(".css"));
files.set("icon.svg", await read("console/icon.svg"));
files.set(
  "licences.txt",
  `Skerry's web console is under the Apache License 2.0. It contains these libraries.\n\n${licences.join("\n")}`,
);
files.set("index.html", page);

await mkdir(outdir, { recursive: true });
for (const [name, contents] of files) await writeFile(join(outdir, name), contents);
for (const name of await readdir(outdir)) if (!files.has(name)) await rm(join(outdir, name));
