import { conditionsOf, type Reconciled, ready, type Verdict } from "../resources/definition/conditions.ts";
import type { Kind, Manifest } from "../resources/definition/kind.ts";
import { keyOf, type Resource } from "../resources/definition/metadata.ts";
import { validate } from "../resources/definition/validation.ts";
import type { View } from "./mirror.ts";

// For the tests of pure decisions.

/** The uid that `sample` gives an object of this name. */
export const uidOf = (name: string): string =>
  `00000000-0000-4000-8000-${Buffer.from(name).toString("hex").slice(-12).padStart(12, "0")}`;

/** A valid object as the API would return it, with its defaults, after Skerry has come to this verdict on it. */
export function sample<T extends Resource>(
  kind: Kind<T>,
  manifest: Manifest<NoInfer<T>>,
  verdict: Verdict = ready("Ready"),
): T {
  const metadata = {
    ...(kind.namespaced && { namespace: "default" }),
    uid: uidOf(manifest.metadata.name ?? ""),
    generation: 1,
    resourceVersion: "1",
    creationTimestamp: "2030-01-01T00:00:00Z",
    ...manifest.metadata,
  };
  const progress = kind.group === "skerry.dev" && { observedGeneration: 1, conditions: conditionsOf(verdict) };
  const status = kind.initialStatus && { ...progress, ...(manifest as Partial<Reconciled>).status };
  const { apiVersion } = kind;
  const object: T = JSON.parse(JSON.stringify({ ...manifest, apiVersion, kind: kind.kind, metadata, status }));
  const [problem] = validate(kind, object);
  if (problem) throw new Error(`${kind.kind} ${metadata.name}: ${problem.field}: ${problem.message}`);
  return object;
}

/** A view of these objects. Of two with the same name, the later counts. */
export function fixedView(objects: Resource[]): View {
  const latest = [...new Map(objects.map((one) => [`${one.kind} ${keyOf(one.metadata)}`, one])).values()];
  const all = <T extends Resource>({ kind }: Kind<T>) => latest.filter((one): one is T => one.kind === kind);
  return {
    all,
    get: (kind, reference) => all(kind).find(({ metadata }) => keyOf(metadata) === keyOf(reference)),
    lookup: (index, key) => all(index.kind).filter((one) => index.keys(one).includes(key)),
    follow(kind, listener) {
      for (const object of all(kind)) listener(object, undefined);
    },
  };
}
