import type { Resource } from "../../resources/definition/metadata.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Outcome } from "../../runtime/writes/lifecycle.ts";
import type { OnStored } from "../monitoring/endings.ts";
import { Writer } from "../write/writer.ts";
import type { Audit } from "./audit.ts";
import type { Caller } from "./caller.ts";

/** Every way of changing an object ends in the writer, so that is where changes are recorded and charged for. */
export class AccountingWriter extends Writer {
  readonly #audit: Audit;
  readonly #onStored: OnStored;

  constructor(parts: ConstructorParameters<typeof Writer>[0], audit: Audit, onStored: OnStored) {
    super(parts);
    this.#audit = audit;
    this.#onStored = onStored;
  }

  override async write(...[intent, decide]: Parameters<Writer["write"]>): ReturnType<Writer["write"]> {
    let last: [previous: Resource | undefined, outcome: Outcome] | undefined;
    try {
      const written = await super.write(intent, (previous) => {
        last = [previous, decide(previous)];
        return last[1];
      });
      if (last && written.revision) {
        this.#audit.wrote(intent, ...last, written.revision);
        if (last[0]) this.#onStored(intent.kind, last[0], last[1].object);
        (intent.caller as Caller).allowance?.chargeStored(written.snapshot.json.length);
      }
      return written;
    } catch (error) {
      if (last && !intent.dryRun && error instanceof ApiError && error.code >= 500) this.#audit.wrote(intent, ...last);
      throw error;
    }
  }
}
