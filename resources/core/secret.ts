import { dictionary, formatted, optional, text } from "../definition/fields.ts";
import { defineKind, forbidden, invalid, type ObjectOf } from "../definition/kind.ts";
import { frozenProblems, immutable, keyProblems } from "./data-rules.ts";

/** Kubernetes writes a token that never expires into a Secret of this type. */
const ACCOUNT_TOKEN = "kubernetes.io/service-account-token";

export const Secret = defineKind({
  group: "",
  kind: "Secret",
  plural: "secrets",
  description: "Passwords, keys and the like.",
  namespaced: true,
  fields: {
    type: text("What the data is for.", { default: "Opaque" }),
    data: optional(dictionary("Values in base64.", formatted("base64", "A value.", { format: "byte" }))),
    stringData: optional(dictionary("Values as plain text. They are moved into data, and never read back.")),
    immutable,
  },
  normalize(secret) {
    const plain = Object.entries(secret.stringData ?? {});
    const encoded = plain.map(([key, value]) => [key, Buffer.from(value).toString("base64")]);
    if (encoded.length > 0) secret.data = { ...secret.data, ...Object.fromEntries(encoded) };
    delete secret.stringData;
    secret.type ||= "Opaque";
  },
  columns: [
    { name: "Type", value: ({ type }) => type },
    { name: "Data", value: ({ data = {} }) => Object.keys(data).length },
  ],
  selectableFields: ["type"],
  validate: ({ type, data }) => [
    ...(type === ACCOUNT_TOKEN ? [invalid("type", "no token would be put in it; use: kubectl create token")] : []),
    ...keyProblems("data", data),
  ],
  validateUpdate: (next, previous) => [
    ...(next.type === previous.type ? [] : [forbidden("type", "cannot change; delete the Secret and make it again")]),
    ...frozenProblems(next, previous, ["data"]),
  ],
});
export type Secret = ObjectOf<typeof Secret>;

/** The text under a key, if there is any. */
export const textIn = (secret: Secret | undefined, key: string): string | undefined =>
  Buffer.from(secret?.data?.[key] ?? "", "base64").toString() || undefined;
