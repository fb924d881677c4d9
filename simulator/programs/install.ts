import type { Process } from "../engine/process.ts";
import { AGENT, CONTROL_PLANE, type Site } from "../site.ts";
import { agent } from "./agent.ts";
import { controlPlane } from "./control-plane.ts";

/** Puts Skerry on each server, and switches everything on. Returns the process at the operator's desk. */
export function install(site: Site): Process {
  for (const { machine, role } of site.servers) {
    if (role === "Coordinator") machine.install(CONTROL_PLANE, (process) => controlPlane(process, site));
    machine.install(AGENT, (process) => agent(process, site));
    machine.powerOn(0);
  }
  site.desk.powerOn(0);
  return site.desk.kernel as Process;
}
