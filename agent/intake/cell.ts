import { chown } from "node:fs/promises";
import { Gi } from "../../resources/values/size.ts";
import { findProgram } from "../../runtime/programs.ts";

/** The names by which a program in the cell knows its two files. */
export const INPUT = "/input";
export const OUTPUT = "/output";

/** What every program in the cell is held to, beside its time and the size of what it writes. */
export const CELL_BOUNDS = { env: { PATH: "/usr/bin:/bin", LC_ALL: "C" }, cwd: "/", memory: 2 * Gi };

export interface CellFiles {
  input?: string;
  output?: string;
  /** Skerry's own programs, by their names inside. */
  programs?: Record<string, string>;
}

const NOBODY = 65534;
const PROGRAMS = ["/usr", "/bin", "/lib", "/lib64"];

/**
 * The command line that runs a program as nobody, with no network, no other process in sight, and no file but the
 * system's programs and these. Input and output become nobody's, so their folder must be closed to other users.
 */
export async function inCell(command: string[], files: CellFiles = {}): Promise<string[]> {
  const bubblewrap = await findProgram("bwrap");
  if (!bubblewrap) throw new Error("the node cannot confine the conversion. Run there: apt-get install bubblewrap");
  const { input, output, programs = {} } = files;
  const isRoot = process.getuid?.() === 0;
  for (const file of [input, output]) if (isRoot && file) await chown(file, NOBODY, NOBODY);
  const asNobody = [
    `--reuid=${NOBODY}`,
    `--regid=${NOBODY}`,
    "--clear-groups",
    "--inh-caps=-all",
    "--bounding-set=-all",
  ];
  return [
    [bubblewrap, "--unshare-pid", "--unshare-net", "--unshare-ipc", "--die-with-parent", "--new-session"],
    PROGRAMS.flatMap((path) => ["--ro-bind-try", path, path]),
    Object.entries(programs).flatMap(([inside, path]) => ["--ro-bind", path, inside]),
    // QEMU tries its file locks on this.
    ["--dir", "/dev", "--dev-bind", "/dev/null", "/dev/null"],
    input ? ["--ro-bind", input, INPUT] : [],
    output ? ["--bind", output, OUTPUT] : [],
    ["--remount-ro", "/", "--chdir", "/", "--", "setpriv", "--no-new-privs", ...(isRoot ? asNobody : [])],
    command,
  ].flat();
}
