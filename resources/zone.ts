import { formatted, group, integer, list, optional } from "./definition/fields.ts";
import { defineKind, type ObjectOf } from "./definition/kind.ts";

export const Zone = defineKind({
  group: "skerry.dev",
  kind: "Zone",
  plural: "zones",
  description: "A forward or reverse DNS zone of the Networks. Skerry writes these, and the coordinators serve them.",
  namespaced: false,
  fields: {
    serial: integer("Grows with each change.", { maximum: 2 ** 32 - 1 }),
    nameServer: formatted("subdomain", "The name under which the coordinators serve it."),
    hosts: list(
      "Its names. A reverse zone leads from the addresses to them.",
      group("A name.", {
        name: formatted("subdomain", "In full."),
        addresses: list("Its addresses.", formatted("ip", "An address.")),
      }),
    ),
    omitted: optional(integer("How many more names there are than a Zone can hold.")),
  },
  columns: [
    { name: "Serial", value: ({ serial }) => serial },
    { name: "Names", value: ({ hosts }) => hosts.length },
  ],
});
export type Zone = ObjectOf<typeof Zone>;
