import { createHash } from "node:crypto";
import { mkdir, readdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { cachedImage } from "../../lab/image-cache.ts";
import { minutes } from "../../runtime/clock.ts";
import { run } from "../../runtime/process.ts";

const INDEX = "main/binary-amd64/Packages";

/** The path of a disk, in ISO 9660, with an unsigned repository of a minimal Debian and all that `packages` need. */
export function debianRepository(suite: string, packages: string[]): Promise<string> {
  async function build(workDir: string): Promise<string> {
    const [downloads, tree] = [join(workDir, "downloads"), join(workDir, "tree")];
    await mkdir(join(downloads, "partial"), { recursive: true });
    // Told that nothing is installed, apt downloads every dependency.
    const fresh = ["Dir::State::status=/dev/null", `Dir::Cache::archives=${downloads}`, "Debug::NoLocking=1"];
    const wanted = ["?priority(required)", "apt", "usr-is-merged", ...packages];
    const flags = ["-qy", "--download-only", "--no-install-recommends", ...fresh.flatMap((option) => ["-o", option])];
    await run("apt-get", [...flags, "install", ...wanted], { deadline: minutes(20) });

    const files = new Map<string, string>();
    for (const file of (await readdir(downloads)).filter((name) => name.endsWith(".deb"))) {
      files.set(decodeURIComponent(file).split("_").slice(0, 2).join("="), join(downloads, file));
    }
    const stanzas = [];
    for (const stanza of (await run("apt-cache", ["show", ...files.keys()])).trim().split("\n\n")) {
      const field = (name: string) => new RegExp(`^${name}: (.*)$`, "m").exec(stanza)?.[1] ?? "";
      const key = `${field("Package")}=${field("Version")}`;
      const file = field("Filename") && files.get(key);
      if (!file) continue;
      files.delete(key);
      await mkdir(dirname(join(tree, field("Filename"))), { recursive: true });
      await rename(file, join(tree, field("Filename")));
      stanzas.push(stanza);
    }

    const folder = join(tree, "dists", suite);
    await mkdir(dirname(join(folder, INDEX)), { recursive: true });
    // debootstrap misses a last package that no empty line follows.
    await writeFile(join(folder, INDEX), `${stanzas.join("\n\n")}\n\n`);
    const index = await readFile(join(folder, INDEX));
    const release = [
      `Suite: ${suite}\nCodename: ${suite}\nDate: ${new Date(0).toUTCString()}`,
      "Architectures: amd64\nComponents: main",
      `SHA256:\n ${createHash("sha256").update(index).digest("hex")} ${index.length} ${INDEX}\n`,
    ];
    await writeFile(join(folder, "Release"), release.join("\n"));
    const iso = join(workDir, "repository.iso");
    await run("xorriso", ["-as", "mkisofs", "-quiet", "-r", "-o", iso, tree], { deadline: minutes(5) });
    await run("qemu-img", ["convert", "-f", "raw", "-O", "qcow2", iso, `${iso}.qcow2`], { deadline: minutes(5) });
    return `${iso}.qcow2`;
  }
  return cachedImage({ name: "repository", recipe: { suite, packages }, build });
}
