import { CLUSTER_NAME, Cluster, type FloatingAddress } from "../../resources/cluster.ts";
import { Node } from "../../resources/node.ts";
import { type Clock, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler } from "../../runtime/reconciler.ts";

/** Puts addresses on this machine, and serves the API on them. */
export interface AddressHolder {
  /** Takes an address, or keeps it, for this many seconds more. Resolves to its interface. */
  hold(address: string, lifetime: number): Promise<string>;
  release(address: string): Promise<void>;
}

/** The kernel drops an address up to a second after its time. */
const MARGIN = seconds(1);

/** For one term: keeps the floating addresses for no longer than the lease is certain, and reports on them. */
export function floatingAddresses(holder: AddressHolder, leaseEnd: () => Duration, soleFrom: Duration) {
  let report: FloatingAddress[] = [];
  let reported = () => {};

  async function hold(address: string, view: View, clock: Clock): Promise<FloatingAddress> {
    const owner = view.all(Node).find(({ status }) => status.member?.address === address);
    if (owner) return { address, problem: `it is the address of ${owner.metadata.name}` };
    const lifetime = Math.floor((leaseEnd() - clock.elapsed() - MARGIN) / 1000);
    if (lifetime < 1) return { address, problem: "the primary cannot renew its lease" };
    return holder.hold(address, lifetime).then(
      (name) => ({ address, interface: name }),
      (error) => ({ address, problem: messageOf(error) }),
    );
  }

  /** Apart from the reconcilers, which all pause while any informer catches up. */
  async function keep(view: View, clock: Clock, term: AbortSignal): Promise<void> {
    const releaseBut = (wanted: string[]) =>
      Promise.allSettled(
        report.filter(({ address }) => !wanted.includes(address)).map(({ address }) => holder.release(address)),
      );
    if (soleFrom > clock.elapsed()) await sleep(clock, soleFrom - clock.elapsed(), term);
    for (let done = ""; !term.aborted; await sleep(clock, 100, term)) {
      const wanted = [
        ...new Set(Object.values(view.get(Cluster, { name: CLUSTER_NAME })?.spec.floatingAddresses ?? {})),
      ];
      const task = `${wanted} ${wanted.length > 0 && leaseEnd()}`;
      if (task === done) continue;
      await releaseBut(wanted);
      report = await Promise.all(wanted.map((address) => hold(address, view, clock)));
      reported();
      done = task;
    }
    await releaseBut([]);
  }

  const reporter = reconciler({
    name: "floating-addresses",
    for: Cluster,
    reads: [Node],
    listen(_context, enqueue) {
      reported = () => enqueue([{ name: CLUSTER_NAME }]);
    },
    reconcile: () => ({ status: { floatingAddresses: report.length > 0 ? report : undefined } }),
  });
  return { keep, reporter };
}
