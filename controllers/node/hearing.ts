import { json } from "node:stream/consumers";
import { HEARINGS_PATH, type Hearings, LONGEST_GAP } from "../../resources/heartbeat.ts";
import { seconds } from "../../runtime/clock.ts";
import { apiUrl } from "../../runtime/coordinator-ports.ts";
import { type Connection, type Dial, httpsTransport, type Transport } from "../../runtime/transport.ts";
import { type Hear, sightingOf } from "./lookout.ts";

/** Asks the API servers what they have heard. `connection` is to this node's own. */
export function hearingOver(connection: Connection, dial: Dial = httpsTransport): { hear: Hear; close(): void } {
  const transports = new Map<string, Transport>();
  return {
    async hear(coordinator) {
      const server = coordinator ? apiUrl(coordinator) : connection.server;
      const transport = transports.get(server) ?? dial({ ...connection, server });
      transports.set(server, transport);
      const patience = seconds(coordinator ? 1 : 5);
      return (await json(await transport.send({ method: "GET", path: HEARINGS_PATH, patience }))) as Hearings;
    },
    close() {
      for (const transport of transports.values()) transport.close();
    },
  };
}

/** Whether a node that was heard has fallen silent. That is reason enough to lead in its place, but not to fence it. */
export async function isGone(node: string, hear: Hear): Promise<boolean> {
  const { silentFor, unheard } = sightingOf(node, await hear(), []);
  return !unheard && silentFor > LONGEST_GAP;
}
