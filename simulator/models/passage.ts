import type { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { ErrorCode, LibvirtError, type MigrationRoute } from "../../agent/libvirt/libvirt.ts";
import type { Passage } from "../../agent/migration/passage.ts";
import { portsFrom } from "../../agent/migration/relay.ts";
import type { PeerRoutes } from "../../agent/peers/routes.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { messageOf } from "../../runtime/errors.ts";
import { nodeOf } from "../../runtime/identities.ts";
import { type ApiRequest, httpsUrl } from "../../runtime/transport.ts";
import { Body } from "../engine/body.ts";
import type { Process } from "../engine/process.ts";
import type { Exchange } from "../engine/web.ts";
import { AGENT, identityOf, type Site } from "../site.ts";
import type { Hypervisor } from "./hypervisor.ts";
import { migrate } from "./live-migration.ts";

/** No bytes flow in a tunnel. Its socket only names the agent at the far end. */
const socketTo = (agent: Process) => ({ agent }) as unknown as Socket;
const agentAt = (socket: Socket) => (socket as unknown as { agent: Process }).agent;

/** Answers other agents by the real routes. */
export function peerServer({ requests, tunnels }: PeerRoutes) {
  return async ({ caller, method, url, body = "", answer }: Exchange) => {
    const [, plural, uid = "", what] = url.split("/");
    const name = `${method} ${plural}/${what}`;
    const call = { node: nodeOf(caller) ?? "", uid, query: new URLSearchParams(), body: Body.of(body) };
    try {
      await tunnels[name]?.(call);
      answer(200, JSON.stringify((await requests[name]?.(call)) ?? {}));
    } catch (error) {
      const refusal = error instanceof ApiError ? error : new ApiError(500, "InternalError", messageOf(error));
      answer(refusal.code, JSON.stringify(refusal.toStatus()));
    }
  };
}

/** An agent's connections for moves, and libvirt's migration over them. */
export function passageOf(agent: Process, hypervisor: Hypervisor, site: Site) {
  const { network, web } = site;
  const dial = web.dialer(agent, identityOf(agent.machine));
  const relays = new Map<string, { connect(): Promise<Socket>; finished(): void }>();

  const passage: Passage = {
    receiverOf({ toNode, endpoint }) {
      const transport = dial({ server: httpsUrl(endpoint.address, endpoint.port) });
      const ask = async (request: ApiRequest) => JSON.parse(await text(await transport.send(request)));
      return {
        node: toNode,
        ask,
        async tunnel(path) {
          await ask({ method: "GET", path, patience: 15_000 });
          const far = site.server(toNode).machine.process(AGENT);
          if (!far) throw new Error(`the agent of ${toNode} hung up`);
          return socketTo(far);
        },
        close: transport.close,
      };
    },
    relay(port) {
      const daemonSocket = `migration-${port}`;
      let own: object | undefined;
      return {
        daemonSocket,
        ports: portsFrom(port),
        trouble: undefined,
        async open(connect, finished) {
          if (relays.has(daemonSocket)) throw new Error(`port ${port} is in use`);
          relays.set(daemonSocket, { connect: () => connect("libvirt"), finished });
          own = relays.get(daemonSocket);
        },
        close() {
          if (relays.get(daemonSocket) === own) relays.delete(daemonSocket);
        },
      };
    },
    async watchQemu({ spec: { uuid } }) {
      const guest = hypervisor.domains.get(uuid)?.guest;
      return async () => guest !== undefined && hypervisor.domains.get(uuid)?.guest !== guest;
    },
    enter: async () => socketTo(agent),
  };

  async function migrateBy(daemon: Process, uuid: string, { daemonSocket, xml }: MigrationRoute): Promise<void> {
    const relay = relays.get(daemonSocket);
    const far = await new Promise<Process>((resolve, reject) => {
      const refuse = () => daemon.post(0, () => reject(new LibvirtError(ErrorCode.rpc, "Failed to connect")));
      if (!relay || !agent.alive) return refuse();
      const release = agent.onEnd(refuse);
      const accept = (socket: Socket) => daemon.post(0, () => resolve(agentAt(socket)));
      agent.run(() => relay.connect().then(accept, refuse).finally(release));
    });
    await migrate(hypervisor, daemon, uuid, xml, {
      target: site.server(far.machine.name).hypervisor,
      state(direction) {
        const [from, to] = direction === "There" ? [agent, far] : [far, agent];
        if (!agent.alive || !far.alive || !daemon.alive || relays.get(daemonSocket) !== relay) return "Broken";
        return agent.awake && far.awake && network.passes(from.machine, to.machine) ? "Open" : "Stalled";
      },
      finished: () => agent.run(() => relay?.finished()),
    });
  }

  return { passage, migrateBy };
}
