import { json } from "node:stream/consumers";
import { LINK_PATH, type Link } from "../../runtime/console-protocol.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";

export async function run({ client, connection }: Session, { output }: { output?: DataFormat }): Promise<void> {
  const { code, expires } = (await json(await client.send({ method: "POST", path: LINK_PATH }))) as Link;
  // A browser sends what follows # to no server, so the code is in no log.
  const url = `${new URL(connection.server).origin}/#link=${code}`;
  if (output) return printData({ url, expires }, output);
  console.log(url);
  if (process.stdout.isTTY) console.error(`Open it in a browser. It signs in as you, once, until ${expires}.`);
}
