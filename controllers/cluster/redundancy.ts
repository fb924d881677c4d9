import { bookedKinds } from "../../placement/books.ts";
import type { Fleet } from "../../placement/fleet.ts";
import { judgeShortfalls } from "../../placement/shortfalls.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { type Condition, findCondition } from "../../resources/definition/conditions.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { reconciler } from "../../runtime/reconciler.ts";
import { afterBookings, booksOf } from "../books.ts";

function judge(fleet: Fleet): Omit<Condition, "type"> {
  const { mode, loss } = fleet.policy;
  if (mode === "Ignore") {
    return { status: "Unknown", reason: "NotChecked", message: "spec.placement.redundancy.mode is Ignore" };
  }
  const shortfalls = fleet.shortfalls();
  if (shortfalls.length > 0) return { status: "False", ...judgeShortfalls(shortfalls) };
  if (!fleet.bookings().some(({ failsOver }) => failsOver)) {
    return { status: "True", reason: "NothingToProtect", message: "no VM can fail over, so no room is kept" };
  }
  const what = loss === "Node" ? "node" : loss === "TwoNodes" ? "two nodes" : "rack";
  const message = `the VMs that can fail over have room elsewhere, after the loss of any ${what}`;
  return { status: "True", reason: "RoomKept", message };
}

/** Says which loss would not fit. */
export const redundancy = reconciler({
  name: "redundancy",
  for: Cluster,
  reads: [...bookedKinds],
  listen: (context, enqueue) => afterBookings(context, () => enqueue([{ name: CLUSTER_NAME }])),
  async reconcile(cluster, context) {
    const condition = { type: PROTECTED, ...judge(booksOf(context.mirror).fleet) };
    await recordOutcome(Cluster, cluster, { conditions: [condition] }, context);
    if (condition.reason === "NoRoom" && findCondition(cluster, PROTECTED)?.reason !== "NoRoom") {
      context.events.record(cluster, { type: "Warning", reason: "NotProtected", message: condition.message });
    }
    return {};
  },
});
