import { delimiter, join } from "node:path";
import { exists } from "./files.ts";

/** An ordinary user's PATH lacks the sbin folders, and so does that of a plain `su`. */
export const systemPath = (): string => [process.env.PATH, "/usr/sbin", "/sbin"].filter(Boolean).join(delimiter);

/** `programs` maps each program to the Debian package that holds it. */
export async function requirePrograms(who: string, programs: Record<string, string>): Promise<void> {
  const folders = systemPath().split(delimiter);
  const missing = new Map<string, string>();
  for (const [program, debianPackage] of Object.entries(programs)) {
    const found = await Promise.all(folders.map((folder) => exists(join(folder, program)).catch(() => false)));
    if (!found.includes(true)) missing.set(program, debianPackage);
  }
  if (missing.size === 0) return;
  const packages = [...new Set(missing.values())].join(" ");
  throw new Error(`${who}: not installed: ${[...missing.keys()].join(", ")}. Try: sudo apt-get install ${packages}`);
}
