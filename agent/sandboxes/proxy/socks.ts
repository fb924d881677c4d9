// SOCKS5 as RFC 1928 has it, with CONNECT as the one command and no authentication.
import type { Socket } from "node:net";
import ipaddr from "ipaddr.js";
import { splice } from "../../../runtime/splice.ts";
import { take } from "../take.ts";
import { type Dial, Forbidden } from "./dial.ts";

export const SOCKS_VERSION = 5;
const [NO_AUTHENTICATION, NO_METHOD] = [0, 255];
const CONNECT = 1;
const [IPV4, NAME, IPV6] = [1, 3, 4];
const REPLY = { succeeded: 0, notAllowed: 2, unreachable: 4, noSuchCommand: 7, noSuchAddressType: 8 };

const reply = (what: keyof typeof REPLY) => Buffer.of(SOCKS_VERSION, REPLY[what], 0, IPV4, 0, 0, 0, 0, 0, 0);

const counted = async (client: Socket) => take(client, (await take(client, 1)).readUInt8());

async function hostOf(client: Socket, type: number | undefined): Promise<string | undefined> {
  if (type === NAME) return (await counted(client)).toString("latin1");
  if (type !== IPV4 && type !== IPV6) return undefined;
  return ipaddr.fromByteArray([...(await take(client, type === IPV4 ? 4 : 16))]).toString();
}

export async function serveSocks(client: Socket, dial: Dial): Promise<void> {
  const refuse = (answer: Buffer) => void client.resume().end(answer);
  await take(client, 1);
  if (!(await counted(client)).includes(NO_AUTHENTICATION)) return refuse(Buffer.of(SOCKS_VERSION, NO_METHOD));
  client.write(Buffer.of(SOCKS_VERSION, NO_AUTHENTICATION));

  const [, command, , type] = await take(client, 4);
  const host = await hostOf(client, type);
  if (host === undefined) return refuse(reply("noSuchAddressType"));
  const port = (await take(client, 2)).readUInt16BE();
  if (command !== CONNECT) return refuse(reply("noSuchCommand"));
  try {
    const { socket } = await dial({ host, port });
    client.write(reply("succeeded"));
    splice(client, socket);
  } catch (error) {
    refuse(reply(error instanceof Forbidden ? "notAllowed" : "unreachable"));
  }
}
