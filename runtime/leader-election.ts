import { Lease } from "../resources/core/lease.ts";
import type { Reference } from "../resources/definition/metadata.ts";
import { isApiError } from "./api-error.ts";
import type { Client } from "./client.ts";
import { type Clock, seconds, sleep } from "./clock.ts";
import { messageOf } from "./errors.ts";
import type { Log } from "./log.ts";

export interface Election {
  client: Client;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
  lease: Required<Reference>;
  /** The candidate's node. It runs one candidate at a time, so a lease in its name is a dead process's. */
  candidate: string;
  /** Gives a text that no earlier call, in any process, has given. */
  unique(): string;
}

const TERM_SECONDS = 8;
const RENEWAL = seconds(2);
const POLL = 500;

/**
 * Calls `lead` each time this candidate wins, until `signal` aborts. Its `term` aborts when the lease is lost or
 * cannot be renewed. No clock can promise that in time, so the leader sends `fence` as LEASE_HEADER with its writes.
 */
export async function campaign(election: Election, lead: (term: AbortSignal, fence: string) => Promise<void>) {
  const { log, signal, lease, candidate } = election;
  while (!signal.aborted) {
    const holder = `${candidate}_${election.unique()}`;
    if (!(await acquire(election, holder))) return;
    log.info("leading", { lease: lease.name, holder });
    const term = new AbortController();
    const work = lead(term.signal, `${lease.namespace}/${lease.name}/${holder}`).finally(() => term.abort());
    await Promise.all([work, keep(election, holder, term)]);
    log.info("no longer leading", { lease: lease.name });
    await renew(election, holder, "").catch(() => {});
  }
}

async function acquire({ client, clock, log, signal, lease, candidate }: Election, holder: string): Promise<boolean> {
  // Expiry is timed from when this candidate last saw the lease change, since the holder's clock may be anywhere.
  let seen = { version: "", at: 0 };
  for (; !signal.aborted; await sleep(clock, POLL, signal)) {
    try {
      const current = await client.find(Lease, lease);
      const version = current?.metadata.resourceVersion ?? "";
      if (version !== seen.version) seen = { version, at: clock.elapsed() };
      const { holderIdentity, leaseDurationSeconds = 0, leaseTransitions = 0 } = current?.spec ?? {};
      const expired = clock.elapsed() - seen.at >= seconds(leaseDurationSeconds);
      if (holderIdentity && !holderIdentity.startsWith(`${candidate}_`) && !expired) continue;

      const now = microTime(clock);
      const spec = {
        holderIdentity: holder,
        leaseDurationSeconds: TERM_SECONDS,
        acquireTime: now,
        renewTime: now,
        leaseTransitions: leaseTransitions + 1,
      };
      await (current ? client.update(Lease, { ...current, spec }) : client.create(Lease, { metadata: lease, spec }));
      return true;
    } catch (error) {
      if (!isApiError(error, "Conflict", "AlreadyExists")) log.debug(`cannot stand for election: ${messageOf(error)}`);
    }
  }
  return false;
}

async function keep(election: Election, holder: string, term: AbortController): Promise<void> {
  const { clock, log, signal } = election;
  const end = () => term.abort();
  signal.addEventListener("abort", end, { once: true, signal: term.signal });
  if (signal.aborted) end();
  let cancelExpiry = clock.after(seconds(TERM_SECONDS), end);
  for (await sleep(clock, RENEWAL, term.signal); !term.signal.aborted; await sleep(clock, RENEWAL, term.signal)) {
    try {
      if (!(await renew(election, holder, holder))) break;
      cancelExpiry();
      cancelExpiry = clock.after(seconds(TERM_SECONDS), end);
    } catch (error) {
      log.warn(`cannot renew the lease: ${messageOf(error)}`);
    }
  }
  cancelExpiry();
  end();
}

/** Passes the lease from `holder` to `next`. False if `holder` no longer has it. */
async function renew({ client, clock, lease }: Election, holder: string, next: string): Promise<boolean> {
  const current = await client.find(Lease, lease);
  if (current?.spec.holderIdentity !== holder) return false;
  await client.update(Lease, {
    ...current,
    spec: { ...current.spec, holderIdentity: next, renewTime: microTime(clock) },
  });
  return true;
}

/** Kubernetes' clients insist on six decimals in a Lease. */
export const microTime = (clock: Clock): string => new Date(clock.now()).toISOString().replace("Z", "000Z");
