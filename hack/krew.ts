// Builds the plugin alone, as an archive and the krew manifest that names it: krew.ts BASE_URL [FOLDER]
import { createHash } from "node:crypto";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { stringify } from "yaml";
import { packageRoot, packageVersion } from "../runtime/installation.ts";
import { run } from "../runtime/process.ts";
import { NODE_BUNDLE } from "./node-bundle.ts";

const [baseUrl = "", folder = "krew"] = process.argv.slice(2);
if (!/^https?:\/\/[^\s/]+\S*$/.test(baseUrl)) {
  console.error("error: say where the archive will be published, as in: make krew URL=https://HOST/FOLDER");
  process.exit(1);
}

const name = `kubectl-skerry-${packageVersion}.tar.gz`;
const archive = resolve(folder, name);
const root = await mkdtemp(join(tmpdir(), "skerry-krew-"));
try {
  // krew installs no npm packages, so unlike dist/programs this has every library in it.
  await build({
    ...NODE_BUNDLE,
    entryPoints: { "kubectl-skerry": "kubectl-plugin/main.ts" },
    outdir: join(root, "dist/programs"),
  });
  for (const file of ["LICENSE", "bin/launch.js", "bin/kubectl-skerry"])
    await cp(join(packageRoot, file), join(root, file));
  const exports = { "./package.json": "./package.json" };
  await writeFile(
    join(root, "package.json"),
    JSON.stringify({ name: "skerry", version: packageVersion, type: "module", exports }),
  );
  await mkdir(folder, { recursive: true });
  // The same sources give the same checksum.
  const plain = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner", "--mode=u+rw,go+r-w"];
  await run("tar", [...plain, "-czf", archive, "-C", root, "LICENSE", "bin", "dist", "package.json"]);
} finally {
  await rm(root, { recursive: true });
}

const manifest = {
  apiVersion: "krew.googlecontainertools.github.com/v1alpha2",
  kind: "Plugin",
  metadata: { name: "skerry" },
  spec: {
    version: `v${packageVersion}`,
    shortDescription: "Operate a Skerry private cloud",
    description:
      "Starts, moves, copies and connects to the virtual machines of a Skerry\ncluster, and says what needs attention.\n",
    caveats: [
      "This plugin needs Node.js 20.19 or later on the PATH. For completion, run:",
      "  kubectl skerry completion kubectl > ~/.krew/bin/kubectl_complete-skerry",
      "  chmod +x ~/.krew/bin/kubectl_complete-skerry\n",
    ].join("\n"),
    platforms: [
      {
        selector: { matchExpressions: [{ key: "os", operator: "In", values: ["darwin", "linux"] }] },
        uri: `${baseUrl.replace(/\/+$/, "")}/${name}`,
        sha256: createHash("sha256")
          .update(await readFile(archive))
          .digest("hex"),
        bin: "bin/kubectl-skerry",
      },
    ],
  },
};
await writeFile(join(folder, "skerry.yaml"), stringify(manifest, { lineWidth: 0 }));
console.log(`Built ${join(folder, "skerry.yaml")} and ${join(folder, name)}`);
