import type { Clock } from "../../../runtime/clock.ts";
import type { BmcAccess, Bmcs } from "./bmc.ts";
import { quote, refused } from "./failure.ts";
import { type Ask, at, withRedfish } from "./redfish-connection.ts";

const SYSTEMS = "/redfish/v1/Systems";
const NAMES_NO_SYSTEM = /^(\/redfish(\/v1(\/Systems)?)?)?\/?$/;
const NOT_OFF: unknown[] = ["On", "PoweringOn", "PoweringOff", "Paused"];

/** A guess among the blades of one chassis could switch off the wrong machine, or take its word for this one's. */
async function onlySystem(access: BmcAccess, ask: Ask): Promise<string> {
  const collection = await ask(SYSTEMS);
  const members = at(collection, "Members");
  const links = Array.isArray(members) ? members.map((member) => at(member, "@odata.id")) : [];
  const [link] = links;
  if (typeof link !== "string") throw refused(access, `lists nothing in ${SYSTEMS}; check that it is a server's BMC`);
  if (links.length > 1 || at(collection, "Members@odata.nextLink")) {
    const all = quote(links.join(", "), access);
    throw refused(access, `has several systems (${all}); add the path of this node's to spec.bmc.address`);
  }
  return link;
}

async function systemOf(access: BmcAccess, ask: Ask): Promise<unknown> {
  const { pathname } = new URL(access.address);
  const link = NAMES_NO_SYSTEM.test(pathname) ? await onlySystem(access, ask) : pathname;
  const system = await ask(link);
  // A Chassis and a Manager have a PowerState too, which is not the server's.
  if (String(at(system, "@odata.type")).startsWith("#ComputerSystem.")) return system;
  throw refused(access, `has no ComputerSystem at ${quote(link, access)}; correct spec.bmc.address`);
}

/** Redfish over HTTPS. It uses basic authentication, because a BMC has few sessions and a lost one stays taken. */
export const redfish = (clock: Clock): Bmcs => ({
  read: (access, signal) =>
    withRedfish(access, { clock, signal }, async (ask) => {
      const state = at(await systemOf(access, ask), "PowerState");
      if (state === "Off") return { power: "Off" };
      if (NOT_OFF.includes(state)) return { power: "On" };
      const said = quote(JSON.stringify(state ?? null), access);
      throw refused(access, `reads neither on nor off, but ${said}; restart the BMC, or use ipmi://`);
    }),

  switchTo: (power, access, signal) =>
    withRedfish(access, { clock, signal }, async (ask) => {
      const target = at(await systemOf(access, ask), "Actions", "#ComputerSystem.Reset", "target");
      if (typeof target !== "string") throw refused(access, "offers no Reset action; use ipmi://");
      await ask(target, { ResetType: power === "On" ? "On" : "ForceOff" });
    }),
});
