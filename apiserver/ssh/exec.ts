import { Node } from "../../resources/node.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import type { SandboxCommand } from "../../resources/sandbox-exec.ts";
import { agentOf } from "../../runtime/identities.ts";
import { commandOver, type RunningCommand } from "../../runtime/sandbox-exec.ts";
import { httpsUrl } from "../../runtime/transport.ts";
import { openWebSocket } from "../../runtime/web-socket.ts";
import type { Services } from "../services.ts";
import { onlyTo } from "../streams.ts";

export type Exec = (command: SandboxCommand) => Promise<RunningCommand>;

/** Starts a command by way of the agent of the Sandbox's node. */
export async function execOnNode({ metadata, status }: Sandbox, command: SandboxCommand, { cache, tls }: Services) {
  const { nodeName = "" } = status;
  const endpoint = cache.get(Node, { name: nodeName })?.object.status.endpoint;
  if (!endpoint) throw new Error(`the agent on node ${nodeName} has not said where it listens`);
  const connection = { ...tls, server: httpsUrl(endpoint.address, endpoint.port) };
  const socket = await openWebSocket(
    connection,
    `/${Sandbox.plural}/${metadata.uid}/exec`,
    onlyTo(agentOf(nodeName).user),
  );
  return commandOver(socket, command, metadata.name);
}
