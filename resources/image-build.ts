import { isDeepStrictEqual } from "node:util";
import { SYSTEM_NAMESPACE } from "./core/namespace.ts";
import { choice, duration, formatted, group, integer, list, optional, size, text, time } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { CLEANUP, type Reference } from "./definition/metadata.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { cpus } from "./hardware.ts";
import { DEFAULT_NETWORK } from "./network.ts";
import { DEFAULT_POOL } from "./pool.ts";
import { secondsOf } from "./values/duration.ts";
import { bytesOf, Mi } from "./values/size.ts";

/** On an Image that an ImageBuild made: that build's uid. */
export const BUILT_BY = "skerry.dev/built-by";

/** Script and arguments go to the guest agent in one message. */
const MOST_SCRIPT_BYTES = 64 * 1024;
const MOST_ARGUMENT_BYTES = 16 * 1024;

export const ImageBuild = defineSkerryKind({
  kind: "ImageBuild",
  plural: "imagebuilds",
  description:
    "Makes an Image by running a script, once, in a VM that is then thrown away. Deleting it leaves a finished Image.",
  namespaced: false,
  finalizers: [CLEANUP],
  spec: {
    builder: group(`The VM that runs the script, in ${SYSTEM_NAMESPACE}.`, {
      image: formatted("subdomain", "The Image that it boots. It needs a shell and the QEMU guest agent."),
      cpus,
      memory: size("Its memory.", { default: "1Gi" }),
      firmware: choice("What boots it.", ["bios", "efi"], { default: "bios" }),
      size: optional(size("The size of its own disk. Left out: that of the image.")),
      pool: formatted("label", "The Pool of its disks.", { default: DEFAULT_POOL }),
      networks: list("It has a card on each.", formatted("label", "A Network."), {
        default: [DEFAULT_NETWORK],
        maxItems: 8,
      }),
      userData: optional(text("For its cloud-init, which can install the guest agent.", { maxLength: 131072 })),
    }),
    script: text("Runs as root. Without a #! line, sh reads it. An exit code other than 0 fails the build.", {
      minLength: 1,
    }),
    args: optional(list("The script's arguments.", text("An argument.", { pattern: "^[^\\x00]*$" }))),
    output: group(
      "The Image that is made.",
      {
        name: optional(formatted("subdomain", "Left out: the name of this build.")),
        size: optional(
          size(
            "Gives the builder an empty disk of this size, $OUTPUT_DISK, which becomes the Image. " +
              "Left out: the builder's own disk does.",
          ),
        ),
        namespaceSelector,
      },
      { default: {} },
    ),
    timeout: duration("How long it may take, from the making of the builder to a Ready Image.", { default: "1h" }),
  },
  status: {
    phase: choice("Where it is.", ["Pending", "Starting", "Running", "Saving", "Succeeded", "Failed"], {
      default: "Pending",
    }),
    startedAt: optional(time("When the builder was asked for.")),
    finishedAt: optional(time("When it succeeded or failed.")),
    exitCode: optional(integer("That of the script.")),
    failure: optional(text("Why it failed. It is not tried again.")),
    log: optional(
      group("What the script has printed. `kubectl skerry logs imagebuild/NAME` shows it.", {
        tail: text("Its end, up to 32Ki characters."),
        length: integer("The characters that have passed through the tail."),
        bytes: integer("How much of it has been read in the builder."),
      }),
    ),
  },
  columns: [
    { name: "Phase", value: ({ status }) => status.phase },
    statusColumn,
    { name: "Image", value: ({ metadata, spec }) => spec.output.name ?? metadata.name },
    { name: "Builder", wide: true, value: ({ spec }) => spec.builder.image },
  ],
  selectableFields: ["status.phase"],
  validate({ spec: { builder, script, args = [], output, timeout } }) {
    const unless = (fine: boolean, field: string, message: string): Problem[] =>
      fine ? [] : [invalid(`spec.${field}`, message)];
    const fetchIt = "have it fetch the rest";
    return [
      ...unless(Buffer.byteLength(script) <= MOST_SCRIPT_BYTES, "script", `must be at most 64Ki; ${fetchIt}`),
      ...unless(Buffer.byteLength(JSON.stringify(args)) <= MOST_ARGUMENT_BYTES, "args", "must be at most 16Ki in all"),
      ...unless(bytesOf(builder.memory) >= 16 * Mi, "builder.memory", "must be at least 16Mi"),
      ...unless(bytesOf(builder.size ?? "1Mi") > 0, "builder.size", "must be at least 1Mi"),
      ...unless(bytesOf(output.size ?? "1Mi") > 0, "output.size", "must be at least 1Mi"),
      ...unless(secondsOf(timeout) > 0, "timeout", "must be at least 1s"),
    ];
  },
  validateUpdate({ spec }, previous) {
    const same = isDeepStrictEqual({ ...spec, timeout: "" }, { ...previous.spec, timeout: "" });
    return same || previous.status.phase === "Pending"
      ? []
      : [forbidden("spec", "only its timeout can change once it has begun; delete it, or make another ImageBuild")];
  },
});
export type ImageBuild = ObjectOf<typeof ImageBuild>;

export const isFinished = ({ status }: ImageBuild): boolean =>
  status.phase === "Succeeded" || status.phase === "Failed";

export const builderOf = ({ metadata }: ImageBuild): Reference => ({
  namespace: SYSTEM_NAMESPACE,
  name: `build-${metadata.uid}`,
});

export const outputOf = ({ metadata, spec }: ImageBuild): Reference => ({ name: spec.output.name ?? metadata.name });
