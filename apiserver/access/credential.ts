import { ApiError } from "../../runtime/api-error.ts";
import type { Identity } from "../../runtime/identities.ts";

/** Proof of an identity. */
export interface Credential {
  identity: Identity;
  /** Set for a browser's, which signing out ends. */
  session?: boolean;
  /** Why it is no proof any more, if that is so. It is asked again for as long as a watch or a console lasts. */
  lapse(): string | undefined;
}

export const unauthorized = (cause: string) =>
  new ApiError(401, "Unauthorized", `Unauthorized: ${cause}; use a kubeconfig that this cluster issued`);
