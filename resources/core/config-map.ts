import { dictionary, formatted, optional } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";
import { frozenProblems, immutable, keyProblems } from "./data-rules.ts";

export const ConfigMap = defineKind({
  group: "",
  kind: "ConfigMap",
  plural: "configmaps",
  shortNames: ["cm"],
  description: "Settings that are not secret.",
  namespaced: true,
  fields: {
    data: optional(dictionary("Values as text.")),
    binaryData: optional(dictionary("Values in base64.", formatted("base64", "A value.", { format: "byte" }))),
    immutable,
  },
  columns: [{ name: "Data", value: ({ data, binaryData }) => Object.keys({ ...data, ...binaryData }).length }],
  validate: ({ data, binaryData }) => [...keyProblems("data", data), ...keyProblems("binaryData", binaryData)],
  validateUpdate: (next, previous) => frozenProblems(next, previous, ["data", "binaryData"]),
});
export type ConfigMap = ObjectOf<typeof ConfigMap>;
