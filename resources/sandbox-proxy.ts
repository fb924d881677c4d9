import type { Static } from "@sinclair/typebox";
import { group, integer, list, optional, text } from "./definition/fields.ts";

const HOST = "[A-Za-z0-9:]([-A-Za-z0-9.:]{0,251}[A-Za-z0-9])?";

const port = (description: string) => integer(description, { minimum: 1, maximum: 65535 });

export const proxySettings = group(
  "The proxy, which is a sandbox's only way out.",
  {
    allow: list(
      "Where it connects to. The first rule that matches counts.",
      group("A rule.", {
        host: text("A name or an address. *.example.com matches the names below that one, and * every host.", {
          pattern: `^(\\*|(\\*\\.)?${HOST})$`,
        }),
        ports: list("The ports.", port("A TCP port."), { default: [80, 443], minItems: 1, maxItems: 64 }),
        redirect: optional(
          group("Where such connections go instead, such as a nearby mirror.", {
            host: text("A name or an address.", { pattern: `^${HOST}$` }),
            port: optional(port("Left out: the port that was asked for.")),
          }),
        ),
      }),
      { default: [], maxItems: 256 },
    ),
  },
  { default: {} },
);
export type ProxySettings = Static<typeof proxySettings>;
