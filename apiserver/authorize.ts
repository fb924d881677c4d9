import type { Identity } from "../runtime/identities.ts";
import type { ParsedRequest } from "./request.ts";

/** Throws 403 for a request that its caller may not make. */
export type Authorize = (caller: Identity, request: ParsedRequest) => void | Promise<void>;

/** Whoever holds a certificate from the cluster's CA may do everything. */
export const allowCertificateHolders: Authorize = () => {};
