import { type Etcd3, GRPCOutOfRangeError, type IKeyValue, type IRangeRequest, type IRequestOp } from "etcd3";
import { type Clock, type Duration, seconds } from "../../runtime/clock.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { EtcdMembers } from "./etcd-members.ts";
import type { Commit, Entry, Store } from "./store.ts";

const PAGE = 500;
/** As a key, the first there can be; as the end of a range, no end. */
const ZERO = Buffer.from([0]);
/** Keys written within this many seconds share one etcd lease, and so outlive their lifetime by at most as much. */
const LEASE_SHARING = 60;

const entryOf = (kv: IKeyValue, exists = true): Entry => ({
  key: kv.key.toString(),
  revision: Number(kv.mod_revision),
  value: exists ? kv.value : undefined,
});

export class EtcdStore implements Store {
  readonly #members: EtcdMembers;
  readonly #clock: Clock;
  readonly #leases = new Map<number, { id: string; sharedUntil: Duration }>();

  constructor({ endpoints, tls }: { endpoints: string[]; tls: TlsFiles }, clock: Clock) {
    this.#members = new EtcdMembers(endpoints, tls);
    this.#clock = clock;
  }

  async read(key: string) {
    const { header, kvs } = await this.#members.call(({ kv }) => kv.range({ key: Buffer.from(key) }));
    return { revision: Number(header.revision), value: kvs[0]?.value };
  }

  async *snapshot(revision: number) {
    for (let key: Buffer | undefined = ZERO; key; ) {
      const range: IRangeRequest = { key, range_end: ZERO, revision, limit: PAGE };
      const { kvs, more } = await this.#members.call(({ kv }) => kv.range(range));
      yield kvs.map((kv) => entryOf(kv));
      const last: Buffer | undefined = kvs.at(-1)?.key;
      key = more && last ? Buffer.concat([last, ZERO]) : undefined;
    }
  }

  watch(after: number, report: (entries: Entry[]) => void, signal: AbortSignal): Promise<never> {
    return this.#members.call((client) => watchAll(client, after, report, signal));
  }

  async commit({ guards, writes }: Commit) {
    const compare = [...guards].map(([key, mod_revision]) => ({
      key: Buffer.from(key),
      target: "Mod" as const,
      result: "Equal" as const,
      mod_revision,
    }));
    const success = await Promise.all(writes.map((write) => this.#operation(write)));
    try {
      const doubt = "the write may or may not be stored, so read the object before you try again";
      const { succeeded, header } = await this.#members.call(({ kv }) => kv.txn({ compare, success }), doubt);
      return succeeded ? Number(header.revision) : undefined;
    } catch (error) {
      // An etcd that was restored from a backup does not know the leases.
      this.#leases.clear();
      throw error;
    }
  }

  close(): void {
    this.#members.close();
  }

  async #operation({ key, value, lifetimeSeconds }: Commit["writes"][number]): Promise<IRequestOp> {
    if (!value) return { request_delete_range: { key: Buffer.from(key) } };
    const lease = lifetimeSeconds ? await this.#leaseFor(lifetimeSeconds) : undefined;
    return { request_put: { key: Buffer.from(key), value, lease } };
  }

  async #leaseFor(lifetime: number): Promise<string> {
    const now = this.#clock.elapsed();
    const shared = this.#leases.get(lifetime);
    if (shared && now < shared.sharedUntil) return shared.id;
    const { ID } = await this.#members.call(({ leaseClient }) =>
      leaseClient.leaseGrant({ TTL: lifetime + LEASE_SHARING }),
    );
    this.#leases.set(lifetime, { id: ID, sharedUntil: now + seconds(LEASE_SHARING) });
    return ID;
  }
}

/**
 * etcd3's own Watcher loses events when it reconnects, so this reads the raw stream.
 *
 * A compaction at the revision of a deletion erases that deletion, and the etcd of Debian 12 still lets a watch go on
 * from there (etcd-io/etcd#18089). So the watch starts a revision early, and takes any gap for a compaction:
 * it covers all keys, and every revision changes one.
 */
async function watchAll(client: Etcd3, after: number, report: (entries: Entry[]) => void, signal: AbortSignal) {
  const stream = await client.watchClient.watch();
  return new Promise<never>((_resolve, reject) => {
    let open = true;
    let reported = after;
    function take(entries: Entry[]) {
      const [first, last] = [entries[0], entries.at(-1)];
      if (!first || !last) return;
      if (first.revision > reported + 1) return end(new GRPCOutOfRangeError(`etcd skipped revision ${reported + 1}`));
      reported = last.revision;
      report(entries);
    }
    function end(error: unknown) {
      open = false;
      reject(error);
      stream.end();
      stream.cancel();
    }
    stream.on("error", end).on("end", () => end(new Error("it ended the watch")));
    stream.on("data", ({ canceled, cancel_reason, compact_revision, events }) => {
      if (!open) return;
      if (Number(compact_revision) > 0) end(new GRPCOutOfRangeError(`etcd is compacted up to ${compact_revision}`));
      else if (canceled) end(new Error(`it cancelled the watch: ${cancel_reason}`));
      else take(events.map(({ type, kv }) => entryOf(kv, type === "Put")).filter(({ revision }) => revision > after));
    });
    stream.write({ create_request: { key: ZERO, range_end: ZERO, start_revision: after } });
    if (signal.aborted) end(signal.reason);
    else signal.addEventListener("abort", () => end(signal.reason), { once: true });
  });
}
