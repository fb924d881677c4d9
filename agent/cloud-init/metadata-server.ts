import { once } from "node:events";
import { createServer, type IncomingMessage, type Server } from "node:http";
import type { Socket } from "node:net";
import { seconds } from "../../runtime/clock.ts";
import type { Asker } from "./askers.ts";
import { ec2Document } from "./ec2.ts";

/** For each card, so that no guest can crowd out another. */
const MOST_CONNECTIONS = 16;
const PATIENCE = seconds(30);

type Reply = [code: number, body: string | Buffer];

/** Answers each connection as the asker whose alias it comes from, and no other connection at all. */
export class MetadataServer {
  readonly #server: Server;
  readonly #userDataOf: (seed: string) => Promise<Buffer>;
  readonly #connections = new Map<Socket, string>();
  #askers = new Map<string, Asker>();

  constructor(userDataOf: (seed: string) => Promise<Buffer>) {
    this.#userDataOf = userDataOf;
    this.#server = createServer({ requestTimeout: PATIENCE, headersTimeout: PATIENCE }, (request, response) => {
      // A guest that took a failure for "no user-data" would use up its first boot without it.
      const failed = (): Reply => [503, "try again\n"];
      void this.#reply(request)
        .catch(failed)
        .then(([code, body]) => {
          const type = typeof body === "string" ? "text/plain" : "application/octet-stream";
          // One answer for each connection, or a guest could queue up any number that it never reads.
          const headers = { "content-type": type, "content-length": Buffer.byteLength(body), connection: "close" };
          response.writeHead(code, headers).end(body);
        });
    });
    this.#server.maxRequestsPerSocket = 1;
    this.#server.setTimeout(PATIENCE).on("connection", (socket) => this.#admit(socket));
  }

  /** It listens for as long as there are askers. */
  async serve(askers: Asker[], at: { host: string; port: number }): Promise<void> {
    this.#askers = new Map(askers.map((asker) => [asker.alias, asker]));
    for (const [socket, alias] of this.#connections) if (!this.#askers.has(alias)) socket.resetAndDestroy();
    if (askers.length > 0 === this.#server.listening) return;
    if (askers.length > 0) await once(this.#server.listen(at), "listening");
    else this.#server.close();
  }

  #admit(socket: Socket): void {
    const alias = socket.remoteAddress ?? "";
    const open = [...this.#connections.values()].filter((other) => other === alias).length;
    if (!this.#askers.has(alias) || open >= MOST_CONNECTIONS) return void socket.destroy();
    this.#connections.set(socket, alias);
    socket.once("close", () => this.#connections.delete(socket));
  }

  async #reply({ socket, method, url = "/", headers }: IncomingMessage): Promise<Reply> {
    const asker = this.#askers.get(socket.remoteAddress ?? "");
    // A proxy in the guest would pass its user-data to whoever can reach that proxy.
    if (!asker || headers["x-forwarded-for"] || headers.forwarded) return [403, "only the guest itself may ask\n"];
    if (method !== "GET" && method !== "HEAD") return [405, "only GET is served\n"];
    const [path = ""] = url.split("?");
    const document = ec2Document(path, asker, asker.seed ? await this.#userDataOf(asker.seed) : undefined);
    return document === undefined ? [404, "not found\n"] : [200, document];
  }
}
