import type { AddressHolder } from "../controllers/cluster/floating.ts";
import { isHostIn, subnetOf } from "../resources/values/subnet.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Log } from "../runtime/log.ts";
import { run } from "../runtime/process.ts";

const LABEL = "skerry";
/** A neighbour may miss one announcement, so the first few renewals repeat it. */
const ANNOUNCEMENTS = 3;

interface Link {
  ifname: string;
  addr_info: { local: string; prefixlen: number; label?: string }[];
}

async function addresses() {
  const links: Link[] = JSON.parse(await run("ip", ["-json", "-4", "address", "show"]));
  return links.flatMap(({ ifname, addr_info }) => addr_info.map((address) => ({ ifname, ...address })));
}

/** The interface that is on an address's network. */
async function interfaceFor(address: string): Promise<string> {
  const foreign = (await addresses()).filter(({ label }) => label !== LABEL);
  // A lifetime would take an address from whoever put it there.
  const taken = foreign.find(({ local }) => local === address);
  if (taken) throw new Error(`the primary's ${taken.ifname} has it already, and not from Skerry`);
  const [nearest] = foreign
    .filter(({ local, prefixlen }) => isHostIn(subnetOf(`${local}/${prefixlen}`), address))
    .sort((a, b) => b.prefixlen - a.prefixlen);
  if (!nearest) throw new Error("the primary has no interface on its network");
  return nearest.ifname;
}

/** The kernel takes each address away when its lifetime is over, whatever has become of this process. */
export function addressHolder(serve: (address: string) => Promise<() => Promise<void>>, log: Log): AddressHolder {
  const held = new Map<string, { renewals: number; close?: () => Promise<void> }>();
  return {
    async hold(address, lifetime) {
      const device = await interfaceFor(address);
      const state = held.get(address) ?? { renewals: 0 };
      held.set(address, state);
      // As a /32 it is never the source of this node's own connections.
      const lifetimes = ["valid_lft", `${lifetime}`, "preferred_lft", `${lifetime}`];
      await run("ip", ["address", "replace", `${address}/32`, "dev", device, "label", LABEL, ...lifetimes]);
      state.close ??= await serve(address);
      if (state.renewals++ < ANNOUNCEMENTS) {
        run("arping", ["-q", "-U", "-c", "1", "-I", device, address]).catch((error) =>
          log.warn(`cannot announce ${address}: ${messageOf(error)}. It is in the package iputils-arping.`),
        );
      }
      return device;
    },
    async release(address) {
      // Callers hear that their connections have ended only while the address is still here.
      await held.get(address)?.close?.();
      held.delete(address);
      for (const { ifname, local, label } of await addresses()) {
        if (local === address && label === LABEL) await run("ip", ["address", "del", `${address}/32`, "dev", ifname]);
      }
    },
  };
}
