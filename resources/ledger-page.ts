import { flag, formatted, integer, time } from "./definition/fields.ts";
import { defineKind, type ObjectOf } from "./definition/kind.ts";

/** On each page: the number of its chapter. A chapter opens with all there is, and goes on with what changes. */
export const CHAPTER = "skerry.dev/ledger-chapter";
/** On the first page of a chapter: when it opens, in milliseconds since 1970. */
export const OPENS = "skerry.dev/ledger-opens";

export const LedgerPage = defineKind({
  group: "skerry.dev",
  kind: "LedgerPage",
  plural: "ledgerpages",
  description:
    "A piece of the history of use and capacity. Skerry writes these, and `kubectl skerry capacity` reads them.",
  namespaced: false,
  fields: {
    format: integer("The version of the encoding."),
    until: time("The time of its last entry."),
    continued: flag("Whether that entry goes on in the next page."),
    data: formatted("base64", "Its entries, as compressed JSON."),
  },
  columns: [
    { name: "Until", value: ({ until }) => until },
    { name: "Bytes", value: ({ data }) => data.length },
  ],
});
export type LedgerPage = ObjectOf<typeof LedgerPage>;
