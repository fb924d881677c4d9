import { failing, passing, unknown, warning } from "../../resources/health.ts";
import type { Probe } from "./probe.ts";
import { didNotStart, firstLine } from "./program.ts";

/** Exit codes and output are read as Nagios does, so its plugins work as they are. */
export const ownProgram: Probe = async ({ check: { command = [] }, execute }) => {
  const ending = await execute(command);
  const { exitCode, stdout, stderr } = ending;
  if (exitCode === null) return unknown("a signal ended it");
  if (didNotStart(ending)) return unknown(`it cannot be run: ${firstLine(stderr).replace(/^nice: /, "")}`);
  const [words = ""] = firstLine(stdout).split("|");
  const result = [passing, warning, failing][exitCode] ?? unknown;
  return result(words.trim() || firstLine(stderr) || `it exited with ${exitCode}`);
};
