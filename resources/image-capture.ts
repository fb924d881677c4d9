import { isDeepStrictEqual } from "node:util";
import { formatted, group, optional } from "./definition/fields.ts";
import { forbidden, type Problem } from "./definition/kind.ts";
import type { Reference, Resource } from "./definition/metadata.ts";

export const sourceVolume = optional(
  group("A Volume to copy, once no guest runs on it. When the Image is Ready, it needs that Volume no more.", {
    namespace: formatted("label", "Its namespace."),
    name: formatted("subdomain", "Its name."),
  }),
);

// The definition calls these rules, so they cannot take its type.
interface Source {
  url?: string;
  sha256?: string;
  volume?: { namespace: string; name: string };
}

export function captureProblems({ volume, ...others }: Source): Problem[] {
  return (volume ? Object.keys(others) : []).map((field) =>
    forbidden(`spec.source.${field}`, "cannot be given together with volume"),
  );
}

export const captureChangeProblems = (next: Source, previous: Source): Problem[] =>
  isDeepStrictEqual(next.volume, previous.volume)
    ? []
    : [forbidden("spec.source.volume", "cannot change; make a new Image")];

/** The Snapshot by way of which an Image is still to be made of a Volume. */
export function awaitedCapture(
  image: Resource & { spec: { source: Source }; status: { sha256?: string } },
): Reference | undefined {
  const { volume } = image.spec.source;
  return volume && !image.status.sha256
    ? { namespace: volume.namespace, name: `image-${image.metadata.uid}` }
    : undefined;
}
