import { formatted, group, list, optional } from "./definition/fields.ts";

export const dnsSettings = optional(
  group("How the Networks' zones are served.", {
    secondaries: optional(
      list("The name servers that may transfer the zones.", formatted("ip", "An address."), { maxItems: 32 }),
    ),
  }),
);
