// What the Cluster, a Node and an instance hold of fencing. The Fence itself is in fence.ts.
import type { Static } from "@sinclair/typebox";
import { choice, duration, flag, formatted, group, integer, list, optional, text, time } from "./definition/fields.ts";
import { invalid, type Problem } from "./definition/kind.ts";
import { secondsOf } from "./values/duration.ts";

export const FENCING_DEFAULTS = {
  grace: "10s",
  afterPowerOff: "StayOff",
  withoutPowerControl: "BlockStorage",
  bridgedGuests: "Wait",
  cordonAfter: 3,
} as const;

const LEAST_GRACE_SECONDS = 3;

export const fencingSettings = optional(
  group("What is done about a node that falls silent.", {
    grace: duration("How long a node may be silent before it is fenced. One whose BMC reads off gets no grace.", {
      default: FENCING_DEFAULTS.grace,
    }),
    afterPowerOff: choice("What becomes of a node that is proven off.", ["StayOff", "PowerOn"], {
      default: FENCING_DEFAULTS.afterPowerOff,
    }),
    withoutPowerControl: choice(
      "What is done where a node has no BMC, or that fails. Wait waits for the BMC, the node or an operator.",
      ["BlockStorage", "Wait"],
      { default: FENCING_DEFAULTS.withoutPowerControl },
    ),
    bridgedGuests: choice(
      "For VMs on a Bridged or SRIOV Network, while their node is only blocked from storage. " +
        "Skerry cannot cut the old guest off such a network, so Restart risks two guests with one address.",
      ["Wait", "Restart"],
      { default: FENCING_DEFAULTS.bridgedGuests },
    ),
    cordonAfter: integer("A node that is fenced this often in a day is cordoned when it returns. 0: never.", {
      maximum: 10,
      default: FENCING_DEFAULTS.cordonAfter,
    }),
  }),
);
export type FencingSettings = NonNullable<Static<typeof fencingSettings>>;

export const fencingProblems = (settings: FencingSettings | undefined): Problem[] =>
  settings && secondsOf(settings.grace) < LEAST_GRACE_SECONDS
    ? [invalid("spec.fencing.grace", `must be at least ${LEAST_GRACE_SECONDS}s: heartbeats come once a second`)]
    : [];

export const bmc = group("Its management controller, through which it is fenced.", {
  address: text("ipmi://HOST[:PORT], or redfish://HOST[:PORT][/redfish/v1/Systems/ID], which is reached by HTTPS."),
  credentialsSecret: formatted(
    "subdomain",
    'A Secret in skerry-system with "username" and "password". For Redfish, "ca.crt" may hold the certificate to trust.',
  ),
  cipherSuite: optional(integer("For IPMI. Left out: 17, or else 3.", { minimum: 1, maximum: 17 })),
});
export type BmcSettings = Static<typeof bmc>;

export function bmcProblems(settings: BmcSettings | undefined): Problem[] {
  if (!settings) return [];
  const { address, cipherSuite } = settings;
  const shape = /^(ipmi|redfish):\/\/(?:[a-z0-9][a-z0-9.-]*|\[[0-9a-f:]+\])(?::[1-9]\d*)?(\/[\w./~-]*)?$/i.exec(
    address,
  );
  const isIpmi = shape?.[1]?.toLowerCase() === "ipmi";
  if (!shape || !URL.canParse(address) || (isIpmi && (shape[2] ?? "/") !== "/")) {
    return [invalid("spec.bmc.address", "must be like ipmi://10.0.9.1 or redfish://10.0.9.1, without a password")];
  }
  return cipherSuite && !isIpmi ? [invalid("spec.bmc.cipherSuite", "is only for IPMI; leave it out")] : [];
}

export const watchdog = group(
  "Has the node reset itself when it hangs. That frees its guests' addresses, but is never taken as proof.",
  {
    device: text("Such as /dev/watchdog0. Nothing else may hold it, systemd's RuntimeWatchdogSec included.", {
      pattern: "^/[^\\x00]+$",
    }),
    whenIsolatedFor: optional(
      duration("Also resets it when no other coordinator could be reached for this long. Left out: never."),
    ),
  },
);
export type WatchdogSettings = Static<typeof watchdog>;

export const proof = choice("Why the node's guests can no longer write.", [
  "PowerOff",
  "StorageBlocked",
  "OperatorConfirmed",
]);
export type Proof = Static<typeof proof>;

export const bar = group("Set from the start of a fence until the node is let back in. It starts no guest meanwhile.", {
  fence: text("The Fence."),
  cutOff: optional(flag("Its guests are cut off Ceph and the Managed Networks.")),
  eviction: optional(
    group("What it must stop when it returns, besides all guests in Ceph where those are cut off.", {
      id: text("What it answers with, in status.evicted."),
      domains: list("The domains that it no longer owns.", text("A UUID.")),
    }),
  ),
});
export type Bar = Static<typeof bar>;

export const fenceStatusOfNode = {
  bar: optional(bar),
  evicted: optional(text("The eviction that its agent has carried out last.")),
  lastFence: optional(
    group("Its latest Fence.", {
      name: text("The Fence."),
      outcome: choice("How it stands.", ["Fencing", "Fenced", "Failed", "CalledOff"]),
      proof: optional(proof),
      time: time("When it began."),
    }),
  ),
  bmc: optional(
    group("What was learned of its BMC while the node was well.", {
      address: text("The address that this is about."),
      cipherSuite: optional(integer("The IPMI cipher suite that works.")),
      wrongMachine: optional(flag("It read off while the node ran, so its word counts for nothing.")),
    }),
  ),
};

export const fenced = group("Set once a Fence has proved that this run can no longer write. That ends it.", {
  fence: text("The Fence."),
  proof,
});

/** The conditions of a Node. */
export const FENCED = "Fenced";
export const FENCEABLE = "Fenceable";
/** The Cluster's condition that says whether a silent node would be fenced now. */
export const FENCING = "Fencing";
