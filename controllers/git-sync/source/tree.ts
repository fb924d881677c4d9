import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { tooLarge } from "./failures.ts";
import { sourceLimits } from "./repository.ts";
import type { Workshop } from "./workshop.ts";

/** These outrank the repository's own attributes, so each file is written as it was committed and measured. */
const VERBATIM = "* -text -eol -ident -filter -working-tree-encoding\n";
const SUBMODULE = "160000";

/** Writes the files of a fetched commit, and returns their folder. */
export async function checkOut(workshop: Workshop, commit: string): Promise<string> {
  // A small pack can stand for a huge tree, so that is measured first.
  const listing = await workshop.run("git", "ls-tree", "-r", "-t", "-l", "-z", commit);
  const entries = [...listing.matchAll(/(\d+) \w+ \w+ +(\S+)\t([^\0]*)\0/g)];
  const bytes = entries.reduce((sum, [, , size]) => sum + (Number(size) || 0), 0);
  if (entries.length > sourceLimits.files || bytes > sourceLimits.bytes) throw tooLarge();

  const root = join(workshop.home, "checkout");
  await mkdir(root);
  await mkdir(join(workshop.home, "repository/info"));
  await workshop.write({ "repository/info/attributes": VERBATIM });
  await workshop.run("git", `--work-tree=${root}`, "read-tree", "--reset", "-u", commit);
  // git leaves an empty folder for a submodule, which would read as no objects. This marks it as a filled one is.
  for (const [, mode, , path = ""] of entries) {
    if (mode === SUBMODULE) await writeFile(join(root, path, ".git"), "", { flag: "wx" });
  }
  return root;
}
