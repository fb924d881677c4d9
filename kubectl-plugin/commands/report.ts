import { Readable } from "node:stream";
import { createGzip } from "node:zlib";
import { pack } from "tar-stream";
import { timestamp } from "../../resources/values/duration.ts";
import { type Duration, type Instant, seconds } from "../../runtime/clock.ts";
import { packageVersion } from "../../runtime/installation.ts";
import { savePrivately, timeInName } from "../private-file.ts";
import { type Gathered, gather } from "../report/gather.ts";
import type { Session } from "../session.ts";

const FORMAT = 1;
const MOST_WARNINGS = 10;

export async function run(session: Session, file: string | undefined, options: { timeout?: Duration }): Promise<void> {
  const now = session.clock.now();
  const name = `skerry-report-${timeInName(now)}`;
  const path = file ?? `${name}.tar.gz`;
  await savePrivately(path, async () => {
    if (process.stderr.isTTY) console.error("gathering objects, metrics and logs…");
    const gathered = await gather({ ...session, timeout: options.timeout ?? seconds(20) });
    warnOf(gathered);
    return archive(name, gathered, now);
  });
  if (path !== "-") console.log(path);
  console.error(
    "Secrets and users' free text are left out. Names, labels and addresses are in: look before you share.",
  );
}

function warnOf({ missing, stale }: Gathered): void {
  if (stale) console.error(`warning: the API server is not ready, so the objects may be out of date: ${stale}`);
  for (const { file, problem } of missing.slice(0, MOST_WARNINGS)) console.error(`warning: no ${file}: ${problem}`);
  if (missing.length > MOST_WARNINGS) console.error(`warning: ${missing.length} parts are missing; see report.json`);
}

function archive(folder: string, { files, missing, stale }: Gathered, now: Instant): Readable {
  const summary = { format: FORMAT, time: timestamp(now), plugin: packageVersion, stale, missing };
  const tar = pack();
  for (const [name, content] of new Map([["report.json", `${JSON.stringify(summary, undefined, 2)}\n`], ...files])) {
    tar.entry({ name: `${folder}/${name}`, mode: 0o600, mtime: new Date(now) }, content);
  }
  tar.finalize();
  return Readable.from(tar).pipe(createGzip());
}
