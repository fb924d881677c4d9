import { mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { OutOfBounds, runBounded } from "../bounded-run.ts";
import { ProgramFailed } from "../process.ts";
import { findProgram } from "../programs.ts";
import { withScratchFolder } from "../scratch-folder.ts";
import type { Checkout } from "./checkout.ts";
import { type RenderRequest, renderLimits, Unrenderable } from "./rendering.ts";

/** By relative path. A tool gets checked copies, and never the checkout itself. */
export type Copies = Map<string, string | Uint8Array>;

export interface ToolRun {
  /** The file that an error is about, unless `explain` knows better. */
  file: string;
  /** The program's path. */
  program: string;
  /** Paths in these are relative to the copies. */
  args: string[];
  /** Arguments with which it succeeds wherever it can run at all. */
  probe: string[];
  env: Record<string, string>;
  copies: Copies;
  onWarnings?(stderr: string): void;
  explain(stderr: string): Unrenderable;
}

const INSIDE = "/repository";
const LIBRARIES = ["/lib", "/lib64", "/usr/lib", "/usr/lib64"];

/** No network, no other process, nothing to write to, and no file but the program, its libraries and `folder`. */
export function confined(bubblewrap: string, program: string, folder: string): string[] {
  const name = `/bin/${basename(program)}`;
  return [
    [bubblewrap, "--unshare-all", "--cap-drop", "ALL", "--die-with-parent", "--new-session"],
    LIBRARIES.flatMap((path) => ["--ro-bind-try", path, path]),
    ["--ro-bind", realpathSync(program), name, "--ro-bind", folder, INSIDE],
    ["--remount-ro", "/", "--chdir", INSIDE, "--", name],
  ].flat();
}

/** Both tools are written in Go, whose threads and garbage would otherwise count against the limit on memory. */
const GO = { GOMAXPROCS: "2", GOMEMLIMIT: `${renderLimits.toolMemory * 0.75}` };

const BOUNDS = {
  time: `did not finish within ${renderLimits.seconds} s`,
  memory: `needs over ${renderLimits.toolMemory / 2 ** 20}Mi of memory`,
  output: "printed over 16Mi",
};

/** Runs kustomize or Helm, and returns what it printed. */
export function runTool(checkout: Checkout, tool: ToolRun, { mayRunUnconfined }: RenderRequest): Promise<string> {
  const { file, program, args, probe, env, copies, onWarnings } = tool;
  const name = basename(program);
  return withScratchFolder(async (folder) => {
    for (const [path, content] of copies) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), content);
      await checkout.pause(file);
    }
    const bounds = {
      cwd: folder,
      memory: renderLimits.toolMemory,
      fileSize: renderLimits.bytes,
      signal: checkout.signal,
      onWarnings,
    };
    const attempt = (command: string[], more = {}) =>
      runBounded(command, { ...bounds, env: { ...more, ...GO, ...env }, deadline: checkout.timeLeft }).catch(
        (error) => {
          if (error instanceof OutOfBounds)
            throw new Unrenderable({ file }, `${name} ${BOUNDS[error.bound]}; render less`);
          if (error instanceof ProgramFailed) return error;
          throw error;
        },
      );
    const finish = (outcome: string | ProgramFailed) => {
      if (typeof outcome !== "string") throw tool.explain(brief(outcome.stderr, folder));
      return outcome;
    };

    const bubblewrap = await findProgram("bwrap");
    let obstacle = "bwrap is not installed. Try: sudo apt-get install bubblewrap";
    if (bubblewrap) {
      const prefix = confined(bubblewrap, program, folder);
      const outcome = await attempt([...prefix, ...args]);
      // The probe reads no file, so a repository cannot bring about the way around.
      const probed = typeof outcome === "string" ? outcome : await attempt([...prefix, ...probe]);
      if (typeof probed === "string") return finish(outcome);
      obstacle = `${brief(probed.stderr, folder)}; allow user namespaces, and install the program itself, not a wrapper`;
    }
    if (!mayRunUnconfined) throw new Unrenderable({ file }, `${name} cannot be confined on this machine: ${obstacle}`);
    // A version manager's wrapper needs these two.
    const { PATH = "", HOME = "" } = process.env;
    return finish(await attempt([program, ...args], { PATH, HOME }));
  });
}

const brief = (stderr: string, folder: string) =>
  stderr
    .slice(0, 10_000)
    .replaceAll(`${folder}/`, "")
    .replaceAll(`${INSIDE}/`, "")
    .replace(/^(# Warning: |Use --debug flag).*/gm, "")
    .replace(/^error: /gim, "")
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim()
    .slice(0, 1000);
