import type { Identity } from "../../runtime/identities.ts";
import type { Allowance } from "./allowances.ts";

/** An identity, in one request. */
export interface Caller extends Identity {
  address?: string | undefined;
  /** Who is really calling, with `kubectl --as`. */
  impersonator?: string | undefined;
  /** Left out for one who has no limits. */
  allowance?: Allowance | undefined;
}
