import { type TSchema, Type } from "@sinclair/typebox";
import { formatted, list } from "./definition/fields.ts";
import { FORMAT } from "./definition/formats.ts";
import type { Written } from "./values/amount.ts";

// The fields that Providers and Allocations share.

/** Values by the name of a resource, or of a type of provider. */
export const byName = <V extends TSchema>(description: string, value: V, most = 32) =>
  Type.Unsafe<Record<string, V["static"]>>({
    description,
    type: "object",
    additionalProperties: value,
    propertyNames: { [FORMAT]: "label" },
    maxProperties: most,
  });

const INT_OR_STRING = { "x-kubernetes-int-or-string": true };

export const amounts = (description: string) =>
  byName(description, Type.Unsafe<Written>({ ...INT_OR_STRING, [FORMAT]: "amount" }));

/** Sums, which may be larger and more than one object can declare. */
export const totals = (description: string) => byName(description, Type.Unsafe<Written>(INT_OR_STRING), 10_000);

export const nameLists = (description: string) =>
  byName(description, list("Names.", formatted("nameEntry", "A name."), { maxItems: 4096 }));
