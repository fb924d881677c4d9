import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import { expiryOf, JOIN_TOKEN_TYPE } from "../../runtime/join-token.ts";
import { reconciler } from "../../runtime/reconciler.ts";

/** Clears away tokens that have expired. They admit nobody either way. */
export const joinTokens = reconciler({
  name: "join-tokens",
  for: Secret,
  async reconcile(secret, { mirror, clock }) {
    if (secret.type !== JOIN_TOKEN_TYPE || secret.metadata.namespace !== SYSTEM_NAMESPACE) return {};
    const left = expiryOf(secret) - clock.now();
    if (left > 0) return { again: left };
    await mirror.delete(Secret, secret);
    return {};
  },
});
