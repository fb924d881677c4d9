import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Secret, textIn } from "../resources/core/secret.ts";
import { keyOf, type Reference } from "../resources/definition/metadata.ts";
import { GitSync, SYNC_REQUEST } from "../resources/git-sync.ts";
import { sleep } from "../runtime/clock.ts";
import { apiServer } from "../runtime/identities.ts";
import { updated } from "../runtime/writes/lifecycle.ts";
import { unauthorized } from "./access/credential.ts";
import { answer } from "./answer.ts";
import { readChunks } from "./body/read-body.ts";
import { limits } from "./limits.ts";
import { notFound } from "./refusals.ts";
import type { Services } from "./services.ts";

const digest = (text: string) => createHash("sha256").update(text).digest();
const isSame = (given: string | string[] | undefined, expected: string) =>
  timingSafeEqual(digest(given?.toString() ?? ""), digest(expected));

/** Has a GitSync fetch now, for a caller that knows its secret. The body is only checked, so it decides nothing. */
export function gitWebhook({ cache, writer, clock, newUid }: Services) {
  /** For each GitSync, the write that has not begun yet, and the end of the pause after the last one. */
  const upcoming = new Map<string, Promise<unknown>>();
  const pauses = new Map<string, Promise<unknown>>();

  async function isProven(reference: Reference, incoming: IncomingMessage): Promise<boolean> {
    await cache.catchUp();
    const name = cache.get(GitSync, reference)?.object.spec.webhook?.secretName;
    const token = name && textIn(cache.get(Secret, { ...reference, name })?.object, "token")?.trim();
    // Where there is no secret it does the same work, so that nobody learns which GitSyncs there are.
    const secret = token || newUid();
    const hmac = createHmac("sha256", secret);
    await readChunks(incoming, clock, limits.webhook.bytes, (chunk) => hmac.update(chunk));
    const [signature, { headers }] = [hmac.digest("hex"), incoming];
    const proofs = [
      isSame(headers["x-hub-signature-256"], `sha256=${signature}`),
      isSame(headers["x-gitea-signature"], signature),
      isSame(headers["x-gitlab-token"], secret),
    ];
    return Boolean(token) && proofs.includes(true);
  }

  const annotate = (reference: Reference) =>
    writer.write({ ...reference, kind: GitSync, caller: apiServer }, (previous) => {
      if (!previous) throw notFound(GitSync, reference.name);
      const annotations = { ...previous.metadata.annotations, [SYNC_REQUEST]: newUid() };
      return updated(
        GitSync,
        previous,
        structuredClone({ ...previous, metadata: { ...previous.metadata, annotations } }),
      );
    });

  /** A delivery can be replayed, so all that come within one pause share one write. */
  function request(reference: Reference): Promise<unknown> {
    const key = keyOf(reference);
    const write =
      upcoming.get(key) ??
      Promise.resolve(pauses.get(key)).then(() => {
        upcoming.delete(key);
        pauses.set(
          key,
          sleep(clock, limits.webhook.spacing).then(() => pauses.delete(key)),
        );
        return annotate(reference);
      });
    upcoming.set(key, write);
    return write;
  }

  return async (reference: Reference, incoming: IncomingMessage, response: ServerResponse): Promise<void> => {
    if (!(await isProven(reference, incoming))) {
      throw unauthorized("no GitSync at this path has a webhook secret that fits the request's signature or token");
    }
    await request(reference);
    answer(response, 202, "sync requested\n", "text/plain");
  };
}
