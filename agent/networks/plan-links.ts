import { cidrsOverlap } from "../../resources/values/subnet.ts";
import type { Wire } from "./declared.ts";
import { GROUP, type Link, type Step } from "./links.ts";
import type { WantedLink } from "./wanted-links.ts";

type Links = Map<string, Link>;

const addressesOf = (link: Link | undefined) =>
  (link?.addr_info ?? []).map(({ local, prefixlen }) => `${local}/${prefixlen}`);

/** Why a Network's links cannot be made without harm to what is not Skerry's. `foreign` is the node's own links. */
export function obstacleTo(wire: Wire, wanted: WantedLink[], links: Links, foreign: Link[]): string | undefined {
  const taken = wanted.find(({ name }) => links.has(name) && links.get(name)?.group !== GROUP);
  if (taken) return `a link named ${taken.name} exists that Skerry did not make; rename it, or the Network`;
  if (wire.type === "Managed" && !wire.vni) return "it has no VNI";
  // A range that is in use already stays in use.
  const isAddressed = ({ name, addresses }: WantedLink) =>
    addresses.every((address) => addressesOf(links.get(name)).includes(address));
  if (wanted.every(isAddressed)) return undefined;
  for (const { cidr } of wire.ranges) {
    for (const link of foreign) {
      const clash = addressesOf(link).find((address) => cidrsOverlap(address, cidr));
      if (clash) return `${cidr} overlaps ${clash} on the node's own ${link.ifname}; choose another range`;
    }
  }
  return undefined;
}

/** The removal of the links that no Network wants. A bridge stays for as long as a guest is on it. */
export function planRemovals(wanted: WantedLink[], links: Links): Step[] {
  const names = new Set(wanted.map(({ name }) => name));
  const occupied = new Set([...links.values()].filter(({ group }) => group !== GROUP).map(({ master }) => master));
  return [...links.values()]
    .filter(({ ifname, group }) => group === GROUP && /^s[kvgu][-_]/.test(ifname))
    .filter(({ ifname }) => !names.has(ifname) && !occupied.has(ifname))
    .map(({ ifname }) => ({ network: "", command: `link del dev ${ifname}` }));
}

const fits = ({ kind, parent, fixed = {} }: WantedLink, { link, linkinfo }: Link) =>
  linkinfo?.info_kind === kind &&
  (!parent || parent === link) &&
  Object.entries(fixed).every(([key, value]) => linkinfo.info_data?.[key] === value);

/** Makes the links that are missing or unfit. The old ones all go first, as a VNI may pass from one to another. */
export function planCreations(wanted: WantedLink[], links: Links): Step[] {
  const lacking = wanted.filter((want) => {
    const link = links.get(want.name);
    return want.creation !== undefined && !(link && fits(want, link));
  });
  return [
    ...lacking
      .filter(({ name }) => links.has(name))
      .map(({ network, name }) => ({ network, command: `link del dev ${name}` })),
    ...lacking.map(({ network, name, kind, parent, mac, creation }) => ({
      network,
      command: `link add${parent ? ` link ${parent}` : ""} name ${name} group ${GROUP}${mac ? ` address ${mac}` : ""} type ${kind} ${creation}`,
    })),
  ];
}

function settle(want: WantedLink, link: Link): string[] {
  const { name, kind, mac, mtu, master, addresses } = want;
  const set = (differs: unknown, words: string) => (differs ? [`link set dev ${name} ${words}`] : []);
  const adjust = (type: string, settings: WantedLink["settings"], found: Record<string, unknown> = {}) =>
    Object.entries(settings ?? {}).flatMap(([key, [value, words]]) =>
      set(found[key] !== value, `type ${type} ${words}`),
    );
  const present = addressesOf(link);
  const surplus = present.filter((address) => !addresses.includes(address));
  return [
    ...set(link.mtu !== mtu, `mtu ${mtu}`),
    ...surplus.map((address) => `address del ${address} dev ${name}`),
    ...set(mac && link.address !== mac, `address ${mac}`),
    ...adjust(kind, want.settings, link.linkinfo?.info_data),
    ...set(link.master !== master, master ? `master ${master}` : "nomaster"),
    ...adjust("bridge_slave", want.portSettings, link.master === master ? link.linkinfo?.info_slave_data : {}),
    ...set(!link.flags.includes("UP"), "up"),
    ...addresses
      // An IPv4 address takes with it those that were added to its range after it.
      .filter((address) => surplus.length > 0 || !present.includes(address))
      .map((address) => `address replace ${address} dev ${name}`),
  ];
}

/** Brings the links that exist to their settings. */
export const planSettings = (wanted: WantedLink[], links: Links): Step[] =>
  wanted.flatMap((want) => {
    const link = links.get(want.name);
    return link ? settle(want, link).map((command) => ({ network: want.network, command })) : [];
  });
