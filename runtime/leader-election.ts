import { Lease } from "../resources/core/lease.ts";
import type { Reference } from "../resources/definition/metadata.ts";
import { isApiError } from "./api-error.ts";
import type { Client } from "./client.ts";
import { type Clock, type Duration, seconds, sleep } from "./clock.ts";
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
  /** Whether a holder's node has fallen silent. Its lease is then taken early, since the store refuses its writes. */
  isGone?(node: string): Promise<boolean>;
}

export interface Term {
  /** Aborts when the lease is lost, cannot be renewed, or is to be handed over. */
  signal: AbortSignal;
  /** No clock can promise that abort in time, so the leader sends this as LEASE_HEADER with its writes. */
  fence: string;
  /** From when, by `clock.elapsed()`, no earlier leader can still think that it leads. */
  soleFrom: Duration;
  /** No later leader's `soleFrom` comes before this. Each renewal moves it. */
  end(): Duration;
}

const TERM_SECONDS = 8;
const RENEWAL = seconds(2);
const POLL = 500;
/** A holder that is well renews sooner than this. */
const OVERDUE = seconds(3);
/** On the Lease: the candidate to which its holder is asked to pass it. */
const SUCCESSOR = "skerry.dev/successor";

/** Calls `lead` each time this candidate wins, until `signal` aborts. */
export async function campaign(election: Election, lead: (term: Term) => Promise<void>) {
  const { log, signal, lease, candidate } = election;
  while (!signal.aborted) {
    const holder = `${candidate}_${election.unique()}`;
    const won = await acquire(election, holder);
    if (!won) return;
    const { since, soleFrom } = won;
    log.info("leading", { lease: lease.name, holder });
    const tenure = { holder, since, over: new AbortController() };
    const work = lead({
      signal: tenure.over.signal,
      fence: `${lease.namespace}/${lease.name}/${holder}`,
      soleFrom,
      end: () => tenure.since + seconds(TERM_SECONDS),
    }).finally(() => tenure.over.abort());
    await Promise.all([work, keep(election, tenure)]);
    log.info("no longer leading", { lease: lease.name });
    await resign(election, holder).catch(() => {});
  }
}

/** Asks the holder to pass the lease on. Where the successor does not take it, it runs out like any other. */
export async function askToHandOver(client: Client, lease: Required<Reference>, successor: string): Promise<void> {
  await client.patch(Lease, lease, { metadata: { annotations: { [SUCCESSOR]: successor } } });
}

/** Resolves to when it asked for the lease that it won, and to when the last holder's term is over. */
async function acquire({ client, clock, log, signal, lease, candidate, isGone }: Election, holder: string) {
  // Expiry is timed from when this candidate last saw the lease change, since the holder's clock may be anywhere.
  let seen = { version: "", at: 0 };
  for (; !signal.aborted; await sleep(clock, POLL, signal)) {
    try {
      const current = await client.find(Lease, lease);
      const version = current?.metadata.resourceVersion ?? "";
      if (version !== seen.version) seen = { version, at: clock.elapsed() };
      const { holderIdentity, leaseDurationSeconds = 0, leaseTransitions = 0 } = current?.spec ?? {};
      const [node = ""] = holderIdentity?.split("_") ?? [];
      const heldUntil = node && node !== candidate ? seen.at + seconds(leaseDurationSeconds) : 0;
      const overdue = clock.elapsed() - seen.at >= OVERDUE;
      if (clock.elapsed() < heldUntil && !(overdue && (await isGone?.(node)))) continue;

      // Passing the lease back to the holder that has just lost it would leave nobody leading for another term.
      if (current && holderIdentity?.startsWith(`${successorOf(current)}_`))
        delete current.metadata.annotations?.[SUCCESSOR];

      const since = clock.elapsed();
      const now = microTime(clock);
      const spec = {
        holderIdentity: holder,
        leaseDurationSeconds: TERM_SECONDS,
        acquireTime: now,
        renewTime: now,
        leaseTransitions: leaseTransitions + 1,
      };
      await (current ? client.update(Lease, { ...current, spec }) : client.create(Lease, { metadata: lease, spec }));
      return { since, soleFrom: heldUntil };
    } catch (error) {
      if (!isApiError(error, "Conflict", "AlreadyExists")) log.debug(`cannot stand for election: ${messageOf(error)}`);
    }
  }
  return undefined;
}

async function keep(election: Election, tenure: { holder: string; since: Duration; over: AbortController }) {
  const { client, clock, log, signal, lease, candidate } = election;
  const over = tenure.over.signal;
  const end = () => tenure.over.abort();
  // Not with the option `signal`: Node 20 then holds on to the term even where all else of its campaign is gone.
  signal.addEventListener("abort", end, { once: true });
  if (signal.aborted) end();
  // Others time the lease from when they see a renewal, which is after it was sent.
  const armExpiry = () => clock.after(tenure.since + seconds(TERM_SECONDS) - clock.elapsed(), end);
  let cancelExpiry = armExpiry();
  for (await sleep(clock, POLL, over); !over.aborted; await sleep(clock, POLL, over)) {
    try {
      const current = await client.find(Lease, lease);
      if (current?.spec.holderIdentity !== tenure.holder || (successorOf(current) ?? candidate) !== candidate) break;
      const sent = clock.elapsed();
      if (over.aborted || sent - tenure.since < RENEWAL) continue;
      // A request that is met must not bind a later holder.
      delete current.metadata.annotations?.[SUCCESSOR];
      await client.update(Lease, { ...current, spec: { ...current.spec, renewTime: microTime(clock) } });
      tenure.since = sent;
      cancelExpiry();
      cancelExpiry = armExpiry();
    } catch (error) {
      log.warn(`cannot renew the lease: ${messageOf(error)}`);
    }
  }
  cancelExpiry();
  signal.removeEventListener("abort", end);
  end();
}

const successorOf = ({ metadata }: Lease) => metadata.annotations?.[SUCCESSOR];

/** Frees the lease, or puts it in the successor's name, so that only that candidate can take it at once. */
async function resign({ client, clock, lease, candidate }: Election, holder: string): Promise<void> {
  const current = await client.find(Lease, lease);
  if (current?.spec.holderIdentity !== holder) return;
  const successor = successorOf(current) ?? candidate;
  const holderIdentity = successor === candidate ? "" : `${successor}_`;
  delete current.metadata.annotations?.[SUCCESSOR];
  await client.update(Lease, { ...current, spec: { ...current.spec, holderIdentity, renewTime: microTime(clock) } });
}

/** Kubernetes' clients insist on six decimals in a Lease. */
export const microTime = (clock: Clock): string => new Date(clock.now()).toISOString().replace("Z", "000Z");
