import type { IncomingMessage, ServerResponse } from "node:http";
import { isDeepStrictEqual } from "node:util";
import type { Resource } from "../../resources/definition/metadata.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type Identity, isTrusted, nodeOf } from "../../runtime/identities.ts";
import type { Authenticate } from "../authenticate.ts";
import { type Authorize, actionOf, denial, type Permit } from "../authorize.ts";
import { limits } from "../limits.ts";
import { type ParsedRequest, parseRequest } from "../request.ts";
import { type Allowance, allowances } from "./allowances.ts";
import type { Audit, Caller } from "./audit.ts";
import { unauthorized } from "./credential.ts";
import { impersonation, signedIn } from "./impersonation.ts";
import { shownTo } from "./shared.ts";

/** A request that has been let in. */
export interface Pass {
  caller: Caller;
  request: ParsedRequest;
  sight: ((object: Resource) => Resource | undefined) | undefined;
  /** Does the work within the caller's limits. Work that lasts is cut off when the caller loses its right to it. */
  run(work: () => Promise<void>, lasting: boolean): Promise<void>;
}

export type Gate = (incoming: IncomingMessage, response: ServerResponse) => Promise<Pass>;

interface Parts {
  authenticate: Authenticate;
  authorize: Authorize;
  catchUp(): Promise<void>;
  audit: Audit;
  clock: Clock;
}

/** Decides who is calling, and whether they may. It throws 401, 403 and 429. */
export function createGate({ authenticate, authorize, catchUp, audit, clock }: Parts): Gate {
  const allowanceOf = allowances(clock);

  /** People lose a right the moment its removal is acknowledged, on whichever server. Agents are too many for that. */
  async function onFreshState(identity: Identity, decide: () => Permit): Promise<Permit> {
    if (isTrusted(identity) || nodeOf(identity)) {
      try {
        return decide();
      } catch {}
    }
    await catchUp();
    return decide();
  }

  function cutOffUnless(holds: () => boolean, { socket }: IncomingMessage, response: ServerResponse): void {
    let cancel = () => {};
    const schedule = () => {
      cancel = clock.after(limits.recheckInterval, () => (holds() ? schedule() : socket.destroy()));
    };
    schedule();
    response.once("close", () => cancel());
  }

  return async (incoming, response) => {
    const credential = await authenticate(incoming);
    const request = parseRequest(incoming.method ?? "", incoming.url ?? "");
    const action = actionOf(request);
    const holder = signedIn(credential.identity);
    const allowance = isTrusted(holder) ? undefined : allowanceOf(holder, action);
    allowance?.charge();
    const mask = impersonation(incoming);
    const address = incoming.socket.remoteAddress;
    const caller: Caller = mask
      ? { ...signedIn(mask.identity), address, impersonator: holder.user }
      : { ...holder, address };

    function decide(): Permit {
      const lapse = credential.lapse();
      if (lapse) throw unauthorized(lapse);
      const unmet = mask?.needs.find((need) => !authorize(holder, need));
      if (unmet) throw denial(holder, unmet);
      const permit = authorize(caller, action);
      if (!permit) throw denial(caller, action);
      return permit;
    }
    function refused(error: unknown): never {
      if (isApiError(error, "Forbidden", "Unauthorized")) audit.refused(caller, action, error.code);
      throw error;
    }
    function stillHolds(): boolean {
      try {
        return isDeepStrictEqual(decide(), permit);
      } catch {
        return false;
      }
    }

    const permit = await onFreshState(mask ? caller : holder, decide).catch(refused);
    const { windows } = permit;
    return {
      caller,
      request,
      sight: windows && ((object) => shownTo(windows, object)),
      async run(work, lasting) {
        const audited = () => {
          audit.allowed(caller, action, lasting);
          return work().catch(refused);
        };
        if (!lasting) return allowance ? allowance.inTurn(() => metered(audited, allowance, incoming)) : audited();
        if (incoming.socket.destroyed) return;
        if (allowance) response.once("close", allowance.open());
        if (allowance || mask) cutOffUnless(stillHolds, incoming, response);
        return audited();
      },
    };
  };
}

/** The bytes of each connection that have been paid for. */
const paid = new WeakMap<object, number>();

async function metered(work: () => Promise<void>, allowance: Allowance, { socket }: IncomingMessage): Promise<void> {
  const before = socket.bytesWritten;
  try {
    await work();
  } finally {
    allowance.chargeBytes(socket.bytesRead - (paid.get(socket) ?? 0) + (socket.bytesWritten - before) || 0);
    paid.set(socket, socket.bytesRead);
  }
}
