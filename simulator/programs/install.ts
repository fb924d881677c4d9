import { Pulse } from "../../agent/node/heartbeat.ts";
import type { Process } from "../engine/process.ts";
import { AGENT, CONTROL_PLANE, identityOf, type Site, SUPERVISOR } from "../site.ts";
import { agent } from "./agent.ts";
import { controlPlane } from "./control-plane.ts";

function pulseOf(process: Process, site: Site): Pulse {
  const { machine, clock } = process;
  const dial = site.web.dialer(process, identityOf(machine));
  const all = site.apiUrls.map((server, index) => ({
    transport: dial({ server }),
    own: site.coordinators[index] === machine,
  }));
  return new Pulse({ nodeName: machine.name, coordinators: () => all, clock });
}

/** Puts Skerry on each server, and switches everything on. Returns the process at the operator's desk. */
export function install(site: Site): Process {
  for (const { machine, role } of site.servers) {
    if (role === "Coordinator") machine.install(CONTROL_PLANE, (process) => controlPlane(process, site));
    let agentSpoke = () => {};
    machine.install(AGENT, (process) => agent(process, site, () => agentSpoke()));
    machine.install(SUPERVISOR, (process) => {
      const pulse = pulseOf(process, site);
      agentSpoke = () => process.post(0, () => pulse.agentSpoke());
      process.onEnd(() => {
        for (const child of [CONTROL_PLANE, AGENT]) machine.process(child)?.kill();
      });
      return pulse.run(process.signal);
    });
    // Agents that come before the API servers would only spend the time on asking again.
    site.world.time.after(400, machine.keepDown(AGENT));
    machine.powerOn(0);
  }
  site.desk.powerOn(0);
  return site.desk.kernel as Process;
}
