import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { OutOfBounds, runBounded } from "../../../runtime/bounded-run.ts";
import { seconds, systemClock } from "../../../runtime/clock.ts";
import { ProgramFailed } from "../../../runtime/process.ts";
import { requirePrograms } from "../../../runtime/programs.ts";
import { withScratchFolder } from "../../../runtime/scratch-folder.ts";
import { failureOf, outOfBounds } from "./failures.ts";
import { permittedUrl } from "./permission.ts";
import { type Repository, sourceLimits } from "./repository.ts";
import { environment, type HomeFiles, homeFiles, secretsOf } from "./settings.ts";

/** A home folder made for one visit to one repository. All programs that run in it share one deadline. */
export interface Workshop {
  home: string;
  url: string;
  write(files: HomeFiles): Promise<void>;
  run(...command: string[]): Promise<string>;
  succeeds(...command: string[]): Promise<boolean>;
}

export async function withWorkshop<T>(
  repository: Repository,
  signal: AbortSignal | undefined,
  use: (workshop: Workshop) => Promise<T>,
): Promise<T> {
  const { credentials = {} } = repository;
  const url = permittedUrl(repository);
  const settings = homeFiles(url, credentials);
  await requirePrograms("the coordinator", { git: "git", ...(url.protocol === "ssh" && { ssh: "openssh-client" }) });
  const end = systemClock.elapsed() + seconds(sourceLimits.seconds);

  return withScratchFolder(async (home) => {
    const { memory, bytes: fileSize } = sourceLimits;
    const bounds = { env: environment(home, url), cwd: home, memory, fileSize, signal };
    async function attempt(command: string[]): Promise<string | ProgramFailed> {
      try {
        return await runBounded(command, { ...bounds, deadline: end - systemClock.elapsed() });
      } catch (error) {
        if (error instanceof ProgramFailed) return error;
        throw error instanceof OutOfBounds ? outOfBounds(error) : error;
      }
    }
    const workshop: Workshop = {
      home,
      url: url.url,
      async write(files) {
        for (const [name, text] of Object.entries(files)) await writeFile(join(home, name), text, { mode: 0o600 });
      },
      async run(...command) {
        const outcome = await attempt(command);
        if (typeof outcome !== "string") throw failureOf(outcome.stderr, secretsOf(credentials), home);
        return outcome;
      },
      succeeds: async (...command) => typeof (await attempt(command)) === "string",
    };
    await workshop.write(settings);
    return use(workshop);
  });
}
