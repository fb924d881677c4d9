import { findCondition, isCurrent, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { RESTART_REQUIRED, type VirtualMachine } from "../../resources/virtual-machine.ts";
import { CHAIN, type Finding, named, type Sight } from "./chain.ts";

export interface Explanation {
  namespace: string | undefined;
  name: string;
  running: boolean;
  summary: string;
  /** The link that holds it up, or `state` where it is declared not to run. */
  cause: string | undefined;
  chain: ({ link: string } & Omit<Finding, "advice">)[];
  advice: string[];
}

type Step = Finding & { link: string };

const isTrouble = ({ state }: Finding) => state === "Blocked" || state === "Waiting";

/** What is over in a moment, and what starts again at a word. */
const UNDER_WAY = ["New", "Starting", "Stopping", "Updating", "Migrating"];
const ENDED = ["GuestShutdown", "Crashed"];

/** Each link's own findings, and the VM's verdict at the link that it is about. */
function follow(vm: VirtualMachine, sight: Sight): Step[] {
  const { state, reason, message } = verdictOf(vm);
  const about = /(exceeded|failed) quota/.test(message) ? "Quota" : reason;
  const blamed = state === "Ready" ? undefined : CHAIN.find(({ reasons }) => reasons.test(about));
  return CHAIN.flatMap((link) => {
    const own = link.look(vm, sight);
    // An object that is in trouble says more than the VM that waits for it, unless the VM is not allowed it at all.
    if (link !== blamed || (own.some(isTrouble) && state !== "Stalled"))
      return own.map((one) => ({ link: link.name, ...one }));
    const passing = UNDER_WAY.includes(reason) || reason === "Provisioning";
    const advice = passing
      ? `Wait for it: kubectl wait --for=condition=Ready vm/${named(vm)}`
      : ENDED.includes(reason)
        ? `${link.advice(vm)}. Then: kubectl skerry start ${named(vm)}`
        : link.advice(vm);
    const verdict: Finding = { state: passing && state !== "Stalled" ? "Waiting" : "Blocked", message, advice };
    const rest = own.filter((one) => isTrouble(one) && !message.includes(one.message.split(" is not ready")[0] ?? ""));
    return [verdict, ...rest].map((one) => ({ link: link.name, ...one }));
  });
}

const CAUSES: Record<string, string> = {
  quota: "its namespace's quota is used up",
  image: "it cannot have its Image",
  volume: "a disk is not to be had",
  network: "it cannot get onto its Network",
  placement: "no node can take it",
  node: "its node is out of touch",
  fence: "its node has failed, and it cannot start on another yet",
};

/** Says in plain words why a VM is not running, from as much as the caller may read. */
export function explain(vm: VirtualMachine, sight: Sight): Explanation {
  const { namespace, name } = vm.metadata;
  const { phase, nodeName } = vm.status;
  const { reason, message } = verdictOf(vm);
  const steps = follow(vm, sight);
  const troubles = steps.filter(isTrouble);
  // While nobody can speak for the node, what else is wrong there follows from that.
  const first =
    (phase === "Unknown" && troubles.findLast(({ link }) => link === "node" || link === "fence")) || troubles[0];
  const running = phase === "Running" || (phase === "Migrating" && verdictOf(vm).state === "Ready");
  const advice = [first, ...(phase === "Unknown" ? [] : troubles)].flatMap((one) => one?.advice ?? []);
  const told = (summary: string, cause: string | undefined, ...more: string[]): Explanation => ({
    namespace,
    name,
    running,
    summary: `${name} ${summary}`,
    cause,
    chain: steps.map(({ link, state, message }) => ({ link, state, message })),
    advice: [...new Set([...(cause || troubles.length > 0 ? advice : []), ...more])],
  });

  if (isDeleting(vm)) return told("is being deleted.", "state");
  if (vm.spec.state !== "Running" && !running && phase !== "Unknown") {
    const start = `${first ? "Then start" : "Start"} it: kubectl skerry start ${named(vm)}`;
    return told(`is not running, because its spec.state is ${vm.spec.state}.`, "state", start);
  }
  if (!isCurrent(vm) && !running) {
    const stuck = "If this lasts, the controllers are not at work. See: kubectl skerry status";
    return told("is not running, and Skerry has not yet acted on its latest change.", first?.link, stuck);
  }
  if (running) {
    const pending = findCondition(vm, RESTART_REQUIRED);
    const look = `If it does not answer, look at the guest: kubectl skerry logs ${named(vm)}, or vnc in place of logs`;
    const summary = `is running on node ${nodeName}${phase === "Migrating" ? `, and ${message}` : ""}.`;
    return told(summary, undefined, ...(pending?.status === "True" ? [`Its ${pending.message}`] : []), look);
  }
  const cause = first?.link ?? "domain";
  if (phase === "Unknown" && reason !== "NodeFenced")
    return told(`may or may not be running: its node ${nodeName} is out of touch.`, cause);
  const awaited = first?.state === "Waiting" && ["image", "volume", "network"].includes(cause);
  if (awaited) return told(`is not running yet: it waits for its ${cause}.`, cause);
  const gist = message.split(". ")[0] || `it is ${phase}`;
  return told(CAUSES[cause] ? `is not running, because ${CAUSES[cause]}.` : `is not running: ${gist}.`, cause);
}
