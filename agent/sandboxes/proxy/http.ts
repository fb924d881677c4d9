import { createServer, type IncomingMessage, request, type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { pipeline } from "node:stream";
import { messageOf } from "../../../runtime/errors.ts";
import { splice } from "../../../runtime/splice.ts";
import { type Dial, Forbidden } from "./dial.ts";

class Malformed extends Error {}

const codeOf = (error: unknown) => (error instanceof Forbidden ? 403 : error instanceof Malformed ? 400 : 502);
const explanationOf = (error: unknown) => `Skerry's proxy: ${messageOf(error)}\n`;
const unbracketed = (host: string) => host.replace(/^\[(.*)\]$/, "$1");

/** Without the headers that are about one connection only. Node throws on a `Trailer` where there are no chunks. */
function endToEnd({ headersDistinct, headers }: IncomingMessage) {
  const named = headers.connection?.toLowerCase().split(/\s*,\s*/) ?? [];
  const isFraming = (name: string) => name === "content-length" || name === "transfer-encoding";
  const isOwn = (name: string) => /^(connection|keep-alive|proxy-.*|te|trailer|upgrade|expect|host)$/.test(name);
  return Object.fromEntries(
    Object.entries(headersDistinct).filter(([name]) => isFraming(name) || !(isOwn(name) || named.includes(name))),
  );
}

/** Answers CONNECT, and passes on requests for http:// URLs. It listens nowhere, and is handed its connections. */
export function httpProxy(dial: Dial): Server {
  return createServer({ requestTimeout: 0 }, (incoming, response) => {
    forward(incoming, response, dial).catch((error) => {
      if (response.headersSent) response.destroy();
      else response.writeHead(codeOf(error), { "content-type": "text/plain" }).end(explanationOf(error));
    });
  }).on("connect", ({ url = "" }, client: Socket, head) => {
    tunnel(url, client, head, dial).catch((error) => {
      const code = codeOf(error);
      client.resume().end(`HTTP/1.1 ${code} ${STATUS_CODES[code]}\r\nConnection: close\r\n\r\n${explanationOf(error)}`);
    });
  });
}

async function tunnel(target: string, client: Socket, head: Buffer, dial: Dial): Promise<void> {
  const [, host, port] = /^(.+):(\d{1,5})$/.exec(target) ?? [];
  if (!host) throw new Malformed("CONNECT takes HOST:PORT");
  const { socket } = await dial({ host: unbracketed(host), port: Number(port) });
  client.write("HTTP/1.1 200 Connection established\r\n\r\n");
  socket.write(head);
  splice(client, socket);
}

async function forward(incoming: IncomingMessage, response: ServerResponse, dial: Dial): Promise<void> {
  const [, origin = "", path = ""] = /^(http:\/\/[^/?#]+)(.*)$/i.exec(incoming.url ?? "") ?? [];
  if (!URL.canParse(origin)) throw new Malformed("ask for a whole http:// URL, or use CONNECT");
  const { hostname, port } = new URL(origin);
  const { socket, to } = await dial({ host: unbracketed(hostname), port: Number(port || 80) });
  const client = incoming.socket;
  const drop = () => socket.destroy();
  if (client.destroyed) return void drop();
  // A response that waits behind an earlier one does not hear of the client's end.
  client.once("close", drop);
  socket.once("close", () => client.off("close", drop));

  // The Host header is made from `to`, so that an allowed server cannot be asked for another of its sites.
  const outgoing = request({
    ...to,
    defaultPort: 80,
    createConnection: () => socket,
    method: incoming.method,
    path: path.startsWith("/") ? path : `/${path}`,
    headers: endToEnd(incoming),
  });
  const answer = await new Promise<IncomingMessage>((resolve, reject) => {
    incoming.pipe(outgoing.on("response", resolve).on("error", reject));
  });
  const { "transfer-encoding": _framing, ...headers } = endToEnd(answer);
  response.writeHead(answer.statusCode ?? 502, headers);
  pipeline(answer, response, drop);
}
