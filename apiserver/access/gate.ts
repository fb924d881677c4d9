import type { IncomingMessage, ServerResponse } from "node:http";
import { isDeepStrictEqual } from "node:util";
import type { Resource } from "../../resources/definition/metadata.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Clock } from "../../runtime/clock.ts";
import { apiServer, isTrusted, nodeOf } from "../../runtime/identities.ts";
import type { Authenticate } from "../authenticate.ts";
import { type Authorize, actionOf, denial, type Permit } from "../authorize.ts";
import { limits } from "../limits.ts";
import { type ParsedRequest, parseRequest } from "../request.ts";
import { type Allowance, allowances } from "./allowances.ts";
import type { Audit } from "./audit.ts";
import type { Caller } from "./caller.ts";
import { type Credential, unauthorized } from "./credential.ts";
import { impersonation, signedIn, syncsBehind } from "./impersonation.ts";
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

  /** The cache may not have the account of a token that another server has just issued. */
  async function proven(incoming: IncomingMessage): Promise<Credential> {
    const credential = await authenticate(incoming);
    if (credential.lapse()) await catchUp();
    checkCurrent(credential);
    return credential;
  }

  return async (incoming, response) => {
    // Before anything is charged, or a revoked token could still use up its namespace's allowance.
    const credential = await proven(incoming);
    const request = parseRequest(incoming.method ?? "", incoming.url ?? "");
    const action = actionOf(request);
    const holder = signedIn(credential.identity);
    const payer = isTrusted(holder) ? syncsBehind(holder, incoming) : holder;
    const allowance = payer && allowanceOf(payer, action);
    allowance?.charge();
    const mask = impersonation(incoming);
    const caller: Caller = {
      ...(mask ? signedIn(mask.identity) : holder),
      address: incoming.socket.remoteAddress,
      impersonator: mask && holder.user,
      allowance,
    };

    function decide(): Permit {
      checkCurrent(credential);
      const unmet = mask?.needs.find((need) => !authorize(holder, need));
      if (unmet) throw denial(holder, unmet);
      const permit = authorize(caller, action);
      if (!permit) throw denial(caller, action);
      return permit;
    }
    function refused(error: unknown): never {
      if (isApiError(error, "Forbidden")) audit.refused(caller, action);
      throw error;
    }

    // People lose a right the moment that its removal is acknowledged, on any server. Agents are too many for that.
    const isSkerry = nodeOf(holder) || holder.user === apiServer.user;
    const early = !mask && (isTrusted(holder) || isSkerry) && unlessRefused(decide);
    const permit = early || (await catchUp().then(decide).catch(refused));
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
        // These and those of a pipeline are over ten, which Node takes for a leak.
        response.setMaxListeners(20);
        if (allowance) atEnd(response, allowance.open());
        if (allowance || mask || credential.session)
          cutOffUnless(() => isDeepStrictEqual(unlessRefused(decide), permit), response, clock);
        return audited();
      },
    };
  };
}

function checkCurrent(credential: Credential): void {
  const lapse = credential.lapse();
  if (lapse) throw unauthorized(lapse);
}

function unlessRefused(decide: () => Permit): Permit | undefined {
  try {
    return decide();
  } catch {
    return undefined;
  }
}

/** A pipelined request that never had its turn gets no event of its own when the connection closes. */
function atEnd(response: ServerResponse, action: () => void): void {
  if (response.socket) response.once("close", action);
  else response.req.socket.once("close", action);
}

function cutOffUnless(holds: () => boolean, response: ServerResponse, clock: Clock): void {
  let cancel = () => {};
  const schedule = () => {
    cancel = clock.after(limits.recheckInterval, () => (holds() ? schedule() : response.req.socket.destroy()));
  };
  schedule();
  atEnd(response, () => cancel());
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
