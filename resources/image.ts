import { formatted, group, listBy, optional, size, text } from "./definition/fields.ts";
import { defineSkerryKind, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { captureChangeProblems, captureProblems, sourceVolume } from "./image-capture.ts";
import { endpoint } from "./transfer.ts";
import { removed } from "./volume.ts";

/** The reason that an Image without a URL gives until its file has come. */
export const AWAITING_UPLOAD = "AwaitingUpload";

export const Image = defineSkerryKind({
  kind: "Image",
  plural: "images",
  description:
    "A disk or CD image in qcow2, raw, VMDK, VHD, VHDX, VDI or ISO form, plain or compressed with gzip, xz or zstd. " +
    "Changing or deleting it harms no disk made from it.",
  namespaced: false,
  finalizers: [CLEANUP],
  spec: {
    source: group("Where the bytes come from.", {
      url: optional(formatted("url", "Where to download it. Left out: it waits for `kubectl skerry upload`.")),
      sha256: optional(
        formatted("sha256", "The checksum of the file. One that does not match is never used. A volume needs none."),
      ),
      volume: sourceVolume,
    }),
    namespaceSelector,
  },
  status: {
    nodeName: optional(text("The node that fetches it, or takes its upload.")),
    copies: optional(
      listBy(
        "nodeName",
        "The ready nodes from which the others can copy it. Every coordinator keeps a copy.",
        group("A node.", { nodeName: text("Its name."), endpoint }),
      ),
    ),
    sha256: optional(text("The checksum of the file that is kept.")),
    size: optional(size("The size of the disk that it holds, which is the least size of a disk made from it.")),
    progress: optional(text("How far its download has come, such as 40% of 600Mi.")),
    removed,
  },
  columns: [
    statusColumn,
    { name: "Size", value: ({ status }) => status.size },
    { name: "URL", wide: true, value: ({ spec }) => spec.source.url },
    { name: "Progress", wide: true, value: ({ status }) => status.progress },
  ],
  selectableFields: ["status.nodeName"],
  streams: {
    node: ({ status }) => status.nodeName,
    routes: { content: { method: "PUT", description: "Takes the file that matches spec.source.sha256." } },
  },
  validate({ spec: { source } }) {
    if (source.sha256 || source.volume) return captureProblems(source);
    const message = "is required, unless the source is a volume";
    return [{ field: "spec.source.sha256", message, reason: "FieldValueRequired" }];
  },
  validateUpdate: ({ spec }, previous) => captureChangeProblems(spec.source, previous.spec.source),
});
export type Image = ObjectOf<typeof Image>;
