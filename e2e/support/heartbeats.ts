import { text } from "node:stream/consumers";
import { HEARTBEAT, type Heartbeat } from "../../resources/heartbeat.ts";
import { Node } from "../../resources/node.ts";
import { type Client, pathOf } from "../../runtime/client.ts";

export const beat = async (client: Client, name: string, body: Heartbeat = {}): Promise<string> =>
  text(await client.send({ method: "POST", path: pathOf(Node, { name }, HEARTBEAT), body }));
