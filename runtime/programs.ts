import { delimiter, isAbsolute, join } from "node:path";
import { exists } from "./files.ts";

/** An ordinary user's PATH lacks the sbin folders, and so does that of a plain `su`. */
export const systemPath = (): string => [process.env.PATH, "/usr/sbin", "/sbin"].filter(Boolean).join(delimiter);

/** The first file of this name on PATH. */
export async function findProgram(program: string): Promise<string | undefined> {
  for (const folder of systemPath().split(delimiter).filter(isAbsolute)) {
    if (await exists(join(folder, program)).catch(() => false)) return join(folder, program);
  }
  return undefined;
}

/** `programs` maps each program to the Debian package that holds it. */
export async function requirePrograms(who: string, programs: Record<string, string>): Promise<void> {
  const missing = new Map<string, string>();
  for (const [program, debianPackage] of Object.entries(programs)) {
    if (!(await findProgram(program))) missing.set(program, debianPackage);
  }
  if (missing.size === 0) return;
  const packages = [...new Set(missing.values())].join(" ");
  throw new Error(`${who}: not installed: ${[...missing.keys()].join(", ")}. Try: sudo apt-get install ${packages}`);
}
