import type { Resource } from "../../resources/definition/metadata.ts";
import type { Intent } from "../write/intent.ts";
import type { Transaction } from "../write/transaction.ts";

/** A valid write that is about to be stored. A create has no `previous`, and a removal no `next`. */
export interface ProposedWrite extends Intent {
  previous: Resource | undefined;
  next: Resource | undefined;
}

/**
 * Throws ApiError to refuse a write. What it reads through the transaction still holds when the write is stored.
 * It also sees dry runs and writes that change nothing, and may see one write several times.
 */
export type Admission = (write: ProposedWrite, transaction: Transaction) => void | Promise<void>;
