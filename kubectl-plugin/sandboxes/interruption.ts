import { constants } from "node:os";
import { isApiError } from "../../runtime/api-error.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Session } from "../session.ts";
import { release } from "./leases.ts";

/** Releases a lease that may not exist, and only warns where it cannot. */
export async function giveBack(session: Session, name: string): Promise<void> {
  await release(session, name).catch((error) => {
    if (isApiError(error, "NotFound")) return;
    console.error(`warning: ${name} stays until it expires, as it could not be released: ${messageOf(error)}`);
  });
}

/**
 * Releases a lease and exits, on a signal or when the reader of the output has left. A second signal exits at once.
 * `created` settles when its creation has been answered, as an earlier release would find nothing.
 */
export function releaseWhenInterrupted(session: Session, name: string, created: Promise<unknown>): AbortSignal {
  const interruption = new AbortController();
  async function leave(signal: NodeJS.Signals) {
    if (!interruption.signal.aborted) {
      interruption.abort();
      await created.then(
        () => giveBack(session, name),
        () => {},
      );
    } else if (signal === "SIGPIPE") return;
    process.exit(128 + constants.signals[signal]);
  }
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, leave);
  for (const output of [process.stdout, process.stderr])
    output.removeAllListeners("error").on("error", () => leave("SIGPIPE"));
  return interruption.signal;
}
