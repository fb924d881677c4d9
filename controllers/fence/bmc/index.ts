import { bmcProblems } from "../../../resources/fencing.ts";
import { type Clock, systemClock } from "../../../runtime/clock.ts";
import type { Run } from "../../../runtime/process.ts";
import { type BmcAccess, BmcFailed, type Bmcs } from "./bmc.ts";
import { ipmi } from "./ipmi.ts";
import { redfish } from "./redfish.ts";

/** The real BMCs, each through the driver that its address names. */
export function createBmcs(run: Run, clock: Clock = systemClock): Bmcs {
  const drivers = { ipmi: ipmi(run), redfish: redfish(clock) };

  function driverOf({ address, credentialsSecret }: BmcAccess): Bmcs {
    // An address that is not valid may hold a password, so it is not repeated.
    const [problem] = bmcProblems({ address, credentialsSecret });
    if (problem) throw new BmcFailed("BmcUnreachable", `${problem.field} ${problem.message}`);
    return new URL(address).protocol === "ipmi:" ? drivers.ipmi : drivers.redfish;
  }

  return {
    read: async (access, signal) => driverOf(access).read(access, signal),
    switchTo: async (power, access, signal) => driverOf(access).switchTo(power, access, signal),
  };
}
