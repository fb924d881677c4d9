import { Type } from "@sinclair/typebox";
import { dictionary, group, optional } from "../definition/fields.ts";
import { defineKind, invalid, type ObjectOf, type Problem } from "../definition/kind.ts";
import { formatSize, readSize } from "../values/size.ts";

const COUNTS = [
  "count/virtualmachines.skerry.dev",
  "count/volumes.skerry.dev",
  "count/allocations.skerry.dev",
  "count/snapshots.skerry.dev",
  "count/gitsyncs.skerry.dev",
  "count/sandboxes.skerry.dev",
  "count/secrets",
  "count/configmaps",
  "count/serviceaccounts",
  "count/roles.rbac.authorization.k8s.io",
  "count/rolebindings.rbac.authorization.k8s.io",
  "count/leases.coordination.k8s.io",
];

/** What each key of a quota limits. A VM gets just what it asks for, so its requests are its limits. */
const MEASURES = new Map([
  ...["cpu", "memory"].flatMap((one) => [one, `requests.${one}`, `limits.${one}`].map((key) => [key, one] as const)),
  ["storage", "storage"],
  ["requests.storage", "storage"],
  ...COUNTS.map((key) => [key, key] as const),
  ["secrets", "count/secrets"],
  ["configmaps", "count/configmaps"],
]);

export const measureOf = (key: string): string => MEASURES.get(key) ?? key;

const isInBytes = (key: string) => ["memory", "storage"].includes(measureOf(key));

export function readAmount(key: string, text: string): { amount: number } | { problem: string } {
  if (isInBytes(key) && text !== "0") {
    const size = readSize(text);
    return "problem" in size ? size : { amount: size.bytes };
  }
  // kubectl writes 1000 as 1k.
  const [, digits, unit] = /^(\d{1,9})([kM]?)$/.exec(text) ?? [];
  if (!digits) return { problem: "must be a whole number" };
  return { amount: Number(digits) * (unit === "M" ? 1e6 : unit ? 1e3 : 1) };
}

export const formatAmount = (key: string, amount: number): string =>
  isInBytes(key) && amount > 0 ? formatSize(amount) : `${amount}`;

function limitProblems([key, text]: [string, string]): Problem[] {
  const read = MEASURES.has(key)
    ? readAmount(key, text)
    : { problem: `cannot be limited; use cpu, memory, storage, ${COUNTS.join(", ")}` };
  return "problem" in read ? [invalid(`spec.hard.${key}`, read.problem)] : [];
}

const amount = Type.Unsafe<string>({ "x-kubernetes-int-or-string": true });

export const ResourceQuota = defineKind({
  group: "",
  kind: "ResourceQuota",
  plural: "resourcequotas",
  shortNames: ["quota"],
  description: "Limits what a namespace may hold. What is there already stays when a limit is lowered.",
  namespaced: true,
  fields: {
    spec: group(
      "What is declared.",
      { hard: dictionary(`Limits on cpu, memory, storage, ${COUNTS.join(", ")}.`, amount, { default: {} }) },
      { default: {} },
    ),
    status: group(
      "What is observed.",
      { hard: optional(dictionary("The limits.")), used: optional(dictionary("How much of each is taken.")) },
      { default: {} },
    ),
  },
  initialStatus: () => ({}),
  normalize({ spec: { hard } }) {
    for (const [key, value] of Object.entries(hard)) if (typeof value !== "string") hard[key] = JSON.stringify(value);
  },
  columns: [
    {
      name: "Used",
      value: ({ spec, status }) =>
        Object.entries(spec.hard)
          .map(([key, limit]) => `${key}: ${status.used?.[key] ?? "?"}/${limit}`)
          .join(", "),
    },
  ],
  validate: ({ spec }) => Object.entries(spec.hard).flatMap(limitProblems),
});
export type ResourceQuota = ObjectOf<typeof ResourceQuota>;
