import { verdictOf } from "../resources/definition/conditions.ts";
import { ImageBuild, isFinished } from "../resources/image-build.ts";
import type { Client } from "../runtime/client.ts";
import { waitFor } from "../runtime/wait.ts";

/** The longest that a timer waits: 24 days. The build has a timeout of its own. */
const FOR_EVER = 2 ** 31;

const lastLines = (text: string, count: number) =>
  count === 0
    ? ""
    : text
        .split(/(?<=\n)/)
        .slice(-count)
        .join("");

/** Prints what an ImageBuild's script has printed. Following ends with the build, and throws if that has failed. */
export async function printBuildLog(client: Client, name: string, flags: { follow?: boolean; tail?: number }) {
  const { follow, tail: lines = -1 } = flags;
  const first = await client.get(ImageBuild, { name });
  const { tail = "", length = 0 } = first.status.log ?? {};
  process.stdout.write(lines < 0 ? tail : lastLines(tail, lines));
  if (!follow) return;

  let printed = length;
  function isOver(build: ImageBuild): boolean {
    const { tail = "", length = 0 } = build.status.log ?? {};
    const news = length - printed;
    if (news > tail.length) process.stdout.write(`\n[${news - tail.length} characters are left out]\n`);
    if (news > 0) process.stdout.write(tail.slice(-news));
    printed = Math.max(printed, length);
    return isFinished(build) && verdictOf(build).state !== "Reconciling";
  }
  const { status } = await waitFor(client, ImageBuild, { name }, isOver, { timeout: FOR_EVER });
  if (status.phase === "Failed") throw new Error(`ImageBuild ${name} has failed: ${status.failure}`);
}
