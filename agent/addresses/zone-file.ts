import { familyOf, reverseName } from "../../resources/values/ip.ts";
import type { Zone } from "../../resources/zone.ts";

const TTL = 30;

/** In seconds: how often a secondary looks for changes, how soon it tries again, and how long it serves without us. */
const REFRESH = 60;
const RETRY = 30;
const EXPIRE = 14 * 24 * 3600;
/** A VM that is asked for just before it exists should not be missed for long. */
const NEGATIVE_TTL = 5;

/** In the format of RFC 1035. */
export function renderZone({ metadata: { name: zone }, serial, nameServer, hosts }: Zone): string {
  const reverse = /\.(in-addr|ip6)\.arpa$/.test(zone);
  const record = (name: string, address: string) =>
    reverse
      ? `${reverseName(address)}. IN PTR ${name}.`
      : `${name}. IN ${familyOf(address) === "ipv4" ? "A" : "AAAA"} ${address}`;
  const contact = nameServer.replace(/^[^.]+/, "hostmaster");
  return [
    `$TTL ${TTL}`,
    `${zone}. IN SOA ${nameServer}. ${contact}. ${serial} ${REFRESH} ${RETRY} ${EXPIRE} ${NEGATIVE_TTL}`,
    `${zone}. IN NS ${nameServer}.`,
    ...hosts.flatMap(({ name, addresses }) => addresses.map((address) => record(name, address))),
    "",
  ].join("\n");
}
