import { useEffect } from "preact/hooks";
import { explain } from "../../placement/explain.ts";
import type { Fleet } from "../../placement/fleet.ts";
import { describeShortfalls, shortfallsWithout } from "../../placement/shortfalls.ts";
import { whatIf } from "../../placement/what-if.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { counted } from "../format.ts";
import { LinkTo, referenceIn } from "../objects/links.tsx";
import { Loaded } from "../widgets/layout.tsx";
import { Notice } from "../widgets/status.tsx";
import { useFleet } from "./books.ts";

/** What the death of a node would mean for its VMs, by NAMESPACE/NAME. */
export interface Outlook {
  node: string;
  moves: { id: string; to: string }[];
  down: { id: string; why: string }[];
  /** Why N+1 would not hold afterwards. */
  shortfall: string | undefined;
}

function outlookOf(fleet: Fleet, node: string): Outlook {
  const { moves, unplaced, stopped, shortfalls } = whatIf(fleet, { lose: [node] });
  const isLocal = (id: string) => fleet.booking(id)?.disks?.some(({ shared }) => !shared);
  const down = [
    ...unplaced.map(({ id, refusals }) => ({ id, why: explain(refusals) })),
    ...stopped.map((id) => ({ id, why: isLocal(id) ? "it has a local disk there" : "it is not set to fail over" })),
  ];
  const falls = shortfalls.length > 0 && fleet.policy.mode !== "Ignore";
  return { node, moves, down, shortfall: falls ? describeShortfalls(shortfalls) : undefined };
}

/** `report` is given the outlook for as long as it is shown. */
export function LossOutlook({ node, report }: { node: string; report?(outlook: Outlook | undefined): void }) {
  const live = useFleet((fleet) => outlookOf(fleet, node), node);
  const [outlook] = live.items;
  useEffect(() => {
    report?.(outlook);
    return () => report?.(undefined);
  }, [outlook, report]);
  if (!outlook)
    return (
      <Loaded live={live} what="the scheduler's books">
        {() => null}
      </Loaded>
    );
  const { moves, down, shortfall } = outlook;
  const total = moves.length + down.length;
  return (
    <div class="padded">
      <Notice tone={down.length > 0 ? "bad" : "good"}>
        {total === 0 && "It has no VMs, so none would be affected."}
        {total > 0 &&
          down.length === 0 &&
          `${total === 1 ? "Its VM" : `All ${total} VMs`} would restart on other nodes.`}
        {down.length > 0 && `${down.length} of ${counted(total, "VM")} would stay down until it is back.`}
      </Notice>
      <ul class="outcomes">
        {down.map(({ id, why }) => (
          <li key={id}>
            <LinkTo kind={VirtualMachine} {...referenceIn(id)} whole /> <b class="bad">stays down</b>
            <small>{why}</small>
          </li>
        ))}
        {moves.map(({ id, to }) => (
          <li key={id}>
            <LinkTo kind={VirtualMachine} {...referenceIn(id)} whole /> <b>→ {to}</b>
          </li>
        ))}
      </ul>
      {shortfall && <p class="faint">Afterwards, N+1 would not hold: {shortfall}.</p>}
    </div>
  );
}

function drainOf(original: Fleet, node: string) {
  const fleet = original.copy();
  const entry = fleet.node(node);
  if (entry) fleet.setNode({ ...entry, cordoned: true });
  const bookings = fleet.bookingsOn(node);
  const shortfalls = fleet.policy.mode === "Ignore" ? [] : shortfallsWithout(fleet, node);
  return { count: bookings.length, fixed: bookings.filter((one) => one.neverMoves).map(({ id }) => id), shortfalls };
}

/** N+1 holds up no drain, so the operator is told what it costs. */
export function DrainOutlook({ node }: { node: string }) {
  const [outlook] = useFleet((fleet) => drainOf(fleet, node), node).items;
  if (!outlook) return null;
  const { count, fixed, shortfalls } = outlook;
  return (
    <>
      <p>It has {counted(count, "VM")}.</p>
      {fixed.length > 0 && <Notice tone="warn">These never move, and stay: {some(fixed)}.</Notice>}
      {shortfalls.length > 0 && (
        <Notice tone="warn">
          Without {node}, N+1 does not hold: {describeShortfalls(shortfalls)}.
        </Notice>
      )}
    </>
  );
}
