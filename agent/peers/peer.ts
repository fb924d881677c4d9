import { request } from "node:https";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import type { Endpoint } from "../../resources/transfer.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import {
  type ApiRequest,
  httpsTransport,
  httpsUrl,
  requestOptions,
  type Transport,
  Unreachable,
} from "../../runtime/transport.ts";

export const TUNNEL_PROTOCOL = "skerry-tunnel";

/** Another node's agent. Both sides prove their node's name by certificate. */
export class Peer {
  readonly node: string;
  readonly #connection;
  readonly #transport: Transport;

  constructor(node: string, { address, port }: Endpoint, { ca, cert, key }: TlsFiles) {
    const server = httpsUrl(address, port);
    this.node = node;
    this.#connection = { server, serverName: node, ca, cert, key };
    this.#transport = httpsTransport(this.#connection);
  }

  send(call: ApiRequest): Promise<Readable> {
    return this.#transport.send(call).catch((error) => {
      throw error instanceof Unreachable ? this.#silent(error.cause) : error;
    });
  }

  async ask<T>(call: ApiRequest): Promise<T> {
    return JSON.parse(await text(await this.send(call)));
  }

  /** A plain stream of bytes to whatever the path stands for there. */
  tunnel(path: string): Promise<Socket> {
    const headers = { connection: "Upgrade", upgrade: TUNNEL_PROTOCOL };
    const options = { ...requestOptions(this.#connection), agent: false, headers, timeout: seconds(15) };
    return new Promise((resolve, reject) => {
      const outgoing = request(this.#connection.server + path, options)
        .on("timeout", () => outgoing.destroy(new Error("it took too long")))
        .on("error", (error) => reject(this.#silent(error)))
        .on("response", async (answer) =>
          reject(ApiError.fromResponse(answer.statusCode ?? 0, await text(answer).catch(messageOf))),
        )
        .on("upgrade", (_answer, socket, head) => {
          socket.setTimeout(0).unshift(head);
          resolve(socket);
        });
      outgoing.end();
    });
  }

  close(): void {
    this.#transport.close();
  }

  #silent(cause: unknown): Error {
    return new Error(`the agent of ${this.node} does not answer: ${messageOf(cause)}`, { cause });
  }
}
