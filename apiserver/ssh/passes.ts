// A user name carries its Sandbox, its end, and a seal over those and one public key. So every coordinator can judge
// it, and nothing is stored.
import { createHmac, timingSafeEqual } from "node:crypto";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import type { Instant } from "../../runtime/clock.ts";
import type { Objects } from "../access/objects.ts";

export const isLeased = (sandbox: Sandbox, now: Instant): boolean =>
  sandbox.status.phase === "Allocated" &&
  !sandbox.spec.released &&
  !isDeleting(sandbox) &&
  now < Date.parse(sandbox.status.expiresAt ?? "");

/** `key` is a public key as it goes over the wire. */
export function userFor(secret: Buffer, { metadata }: Sandbox, key: Buffer, until: Instant): string {
  const end = Math.floor(until / 1000).toString(36);
  const seal = createHmac("sha256", secret).update(`${metadata.uid} ${end} `).update(key).digest("hex").slice(0, 32);
  return [metadata.name, metadata.namespace, end, seal].join(".");
}

/** The Sandbox that this name opens now, for whoever has this key. */
export function sandboxOpenedBy(user: string, key: Buffer, secret: Buffer, objects: Objects, now: Instant) {
  const [name = "", namespace, end = ""] = user.split(".");
  const until = Number.parseInt(end, 36) * 1000;
  const sandbox = namespace ? objects.get(Sandbox, { namespace, name }) : undefined;
  if (!sandbox || !isLeased(sandbox, now) || !(now < until)) return undefined;
  const [given, right] = [Buffer.from(user), Buffer.from(userFor(secret, sandbox, key, until))];
  return given.length === right.length && timingSafeEqual(given, right) ? sandbox : undefined;
}
