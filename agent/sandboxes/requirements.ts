import { messageOf } from "../../runtime/errors.ts";
import { requirePrograms } from "../../runtime/programs.ts";

/** What keeps a driver from running these programs, each given with its Debian package. */
export async function unmet(driver: string, programs: Record<string, string>): Promise<string | undefined> {
  if (process.getuid?.() !== 0) return `the driver ${driver} needs an agent that runs as root`;
  return requirePrograms(`the driver ${driver}`, programs).then(() => undefined, messageOf);
}
