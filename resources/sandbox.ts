import { isDeepStrictEqual } from "node:util";
import {
  choice,
  dictionary,
  duration,
  flag,
  formatted,
  group,
  integer,
  list,
  optional,
  size,
  text,
  time,
} from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { sizeFields } from "./sandbox-drivers.ts";
import { secondsOf } from "./values/duration.ts";

const MOST_METADATA_BYTES = 32 * 1024;

function metadataProblems(metadata: Record<string, string>): Problem[] {
  const problems = Object.entries(metadata).flatMap(([key, value]) => {
    const field = `spec.metadata.${key}`;
    if (!/^[A-Za-z_]\w*$/.test(key)) {
      return [invalid(field, "must be named like an environment variable: letters, digits and _, as in JOB_ID")];
    }
    return value.includes("\0") ? [invalid(field, "must not hold a NUL character")] : [];
  });
  const isSmall = new TextEncoder().encode(JSON.stringify(metadata)).length <= MOST_METADATA_BYTES;
  return isSmall ? problems : [...problems, invalid("spec.metadata", "must be at most 32Ki; copy a file in instead")];
}

export const Sandbox = defineSkerryKind({
  kind: "Sandbox",
  plural: "sandboxes",
  description: "The lease of a clean machine, which is destroyed when the lease is released, deleted or over.",
  namespaced: true,
  nameRule: "label",
  finalizers: [CLEANUP],
  spec: {
    class: formatted("label", "Its SandboxClass."),
    lifetime: optional(duration("Counted from when it is Allocated. Raise it to extend. Left out: the class's.")),
    metadata: dictionary("Reaches the machine as JSON and as environment variables.", undefined, { default: {} }),
    released: optional(flag("Ends the lease for good, and leaves this object readable for the class's retention.")),
  },
  status: {
    phase: choice(
      "Where it is in its life.",
      ["Pending", "Allocating", "Allocated", "Releasing", "Released", "Failed"],
      { default: "Pending" },
    ),
    ticket: optional(integer("Orders those of one namespace that wait.")),
    setbacks: optional(
      list(
        "The machines that failed before it was Allocated.",
        group("A machine.", {
          machine: text("Its name."),
          option: optional(integer("The class's option that is not tried again, from 0.")),
          message: text("What went wrong."),
        }),
      ),
    ),
    machine: optional(text("The SandboxMachine that it was given.")),
    driver: optional(text("The driver that made it.")),
    nodeName: optional(text("The node that it is on.")),
    warm: optional(flag("Whether it came from the warm pool.")),
    resources: optional(
      group("What counts against the namespace's quota, until the machine is gone.", {
        ...sizeFields,
        storage: optional(size("Its disks.")),
      }),
    ),
    terms: optional(
      group("What its class said when it was given the machine.", {
        lifetime: duration("The default lifetime."),
        maxLifetime: duration("The longest lifetime."),
        maxWait: duration("How long it waits for its machine."),
        retention: duration("How long it stays readable after its end."),
      }),
    ),
    allocatedAt: optional(time("When it became Allocated.")),
    expiresAt: optional(time("When the lease ends by itself.")),
    end: optional(
      group("Why the lease ended.", {
        reason: text("In one word, such as Released, Expired or NodeLost."),
        message: text("What happened."),
        failed: flag("Whether it ends as Failed."),
      }),
    ),
    readableUntil: optional(time("When Skerry deletes this object.")),
  },
  columns: [
    { name: "Class", value: ({ spec }) => spec.class },
    { name: "Phase", value: ({ status }) => status.phase },
    { name: "Driver", value: ({ status }) => status.driver },
    { name: "Node", value: ({ status }) => status.nodeName },
    { name: "Expires", value: ({ status }) => (status.phase === "Allocated" ? status.expiresAt : undefined) },
  ],
  selectableFields: ["spec.class", "status.phase", "status.nodeName"],
  streams: {
    node: ({ status }) => status.nodeName,
    routes: { exec: { method: "GET", description: "Runs a command in the machine, as a WebSocket." } },
  },
  validate: ({ spec }) => [
    ...metadataProblems(spec.metadata),
    ...(spec.lifetime && secondsOf(spec.lifetime) === 0 ? [invalid("spec.lifetime", "must be at least 1s")] : []),
  ],
  validateUpdate: ({ spec }, previous) => [
    ...(["class", "metadata"] as const)
      .filter((field) => !isDeepStrictEqual(spec[field], previous.spec[field]))
      .map((field) => forbidden(`spec.${field}`, "cannot change; make another Sandbox")),
    ...(previous.spec.released && !spec.released
      ? [forbidden("spec.released", "cannot be taken back; make another Sandbox")]
      : []),
  ],
});
export type Sandbox = ObjectOf<typeof Sandbox>;

/** Whether it holds nothing, and never will again. */
export const isOver = ({ status }: Sandbox): boolean => status.phase === "Released" || status.phase === "Failed";
