import type { Readable } from "node:stream";
import type { Door } from "../../controllers/fence/knock.ts";
import type { Endpoint } from "../../resources/transfer.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import type { Identity } from "../../runtime/identities.ts";
import {
  type ApiRequest,
  type Connection,
  type Dial,
  httpsUrl,
  type Route,
  Unreachable,
} from "../../runtime/transport.ts";
import { Body } from "./body.ts";
import type { Machine } from "./machine.ts";
import { type Network, Pipe } from "./network.ts";
import type { Process } from "./process.ts";

/** A request, as its server has it. */
export interface Exchange {
  caller: Identity;
  method: string;
  url: string;
  headers: Record<string, string>;
  body: string | undefined;
  answer(code: number, body: string): void;
  /** Begins an answer that goes on until `end`. */
  open(): void;
  write(chunk: string): void;
  end(): void;
  /** Called when the caller has hung up. */
  onHangUp?(): void;
}

interface Server {
  process: Process;
  serve(exchange: Exchange): void;
}

function urlOf({ path, query }: ApiRequest): string {
  let url = path;
  for (const name in query) {
    const value = query[name];
    if (value !== undefined) url += `${url === path ? "?" : "&"}${name}=${encodeURIComponent(value)}`;
  }
  return url;
}

/** HTTPS without sockets: requests and answers cross the simulated network, and a certificate is taken as read. */
export class Web {
  readonly #network: Network;
  readonly #servers = new Map<string, Server>();

  constructor(network: Network) {
    this.#network = network;
  }

  listen(process: Process, port: number, serve: Server["serve"]): void {
    const url = httpsUrl(process.machine.address, port);
    this.#servers.set(url, { process, serve });
    process.onEnd(() => this.#servers.delete(url));
  }

  /** Tries a port, as `knock` does. */
  knock(from: Process, { address, port }: Endpoint): Promise<Door> {
    const network = this.#network;
    const to = network.at(address) as Machine;
    return new Promise((resolve) => {
      from.clock.after(seconds(2), () => resolve("Silent"));
      network.carry(from.machine, to, 0, () => {
        const server = this.#servers.get(httpsUrl(address, port));
        const answer = () => new Pipe(network, to, from).send(() => resolve(server ? "Answers" : "Refuses"));
        (server?.process ?? to.kernel)?.run(answer);
      });
    });
  }

  /** What stands in for `httpsTransport` in a process. */
  dialer(process: Process, caller: Identity): Dial {
    const open = new Set<() => void>();
    const hangUpAll = () => {
      for (const hangUp of open) hangUp();
    };
    process.onEnd(hangUpAll);
    return (connection) => {
      const own = new Set<() => void>();
      return {
        send: (request) => this.#send(process, caller, connection, request, [open, own]),
        close() {
          for (const hangUp of own) hangUp();
        },
      };
    };
  }

  #send(from: Process, caller: Identity, connection: Connection, request: ApiRequest, lists: Set<() => void>[]) {
    const network = this.#network;
    const { time, dice } = network.world;
    const { server: url, abandoned }: Route = connection.route?.() ?? connection;
    const { method, signal, patience = seconds(30) } = request;
    const to = network.at(url.slice("https://".length, url.lastIndexOf(":"))) as Machine;
    const json = request.body === undefined ? undefined : JSON.stringify(request.body);
    if (method !== "GET") from.step();

    return new Promise<Readable>((resolve, reject) => {
      if (signal?.aborted) return reject(signal.reason);
      let stream: Body | undefined;
      let over = false;
      let heardAt = time.now;
      let tellServer: (() => void) | undefined;

      const finish = () => {
        over = true;
        stopWaiting?.();
        signal?.removeEventListener("abort", hangUp);
        abandoned?.removeEventListener("abort", hangUp);
        for (const list of lists) list.delete(hangUp);
      };
      const fail = (why: string) => {
        if (over) return;
        finish();
        tellServer?.();
        if (!from.alive) return;
        const cause = new Error(why);
        const error = signal?.aborted ? signal.reason : new Unreachable(`no answer from ${url}: ${why}`, { cause });
        if (stream) stream.end(error);
        else reject(error);
      };
      const hangUp = () => fail("it was given up");
      const wait = (): (() => void) =>
        from.clock.after(heardAt + patience - time.now, () => {
          if (time.now - heardAt >= patience) fail(`silent for ${patience / 1000} s`);
          else stopWaiting = wait();
        });
      let stopWaiting = patience > 0 ? wait() : undefined;
      signal?.addEventListener("abort", hangUp);
      abandoned?.addEventListener("abort", hangUp);
      for (const list of lists) list.add(hangUp);

      network.carry(from.machine, to, 0, () => {
        const back = new Pipe(network, to, from);
        const server = this.#servers.get(url);
        if (!server) return back.send(() => fail("connection refused"));
        const reset = () => back.send(() => fail("connection reset"));
        const release = server.process.onEnd(reset);
        const hear = (news: () => void, delay = 0) =>
          back.send(() => {
            heardAt = time.now;
            if (!over) news();
          }, delay);
        const exchange: Exchange = {
          caller,
          method,
          url: urlOf(request),
          headers: { "user-agent": "skerry", ...connection.headers, ...request.headers },
          body: json,
          answer(code, text) {
            release();
            if (from.replyLoss > 0 && dice.chance(from.replyLoss)) return dice.chance(0.8) ? reset() : undefined;
            hear(() => {
              finish();
              if (code < 300) resolve(Body.of(text));
              else reject(ApiError.fromResponse(code, text));
            });
          },
          open() {
            tellServer = () => {
              release();
              network.carry(from.machine, to, 0, () => server.process.run(() => exchange.onHangUp?.()));
            };
            if (over) return tellServer();
            hear(() => {
              stream = new Body(hangUp);
              resolve(stream.readable);
            });
          },
          write: (chunk) => hear(() => stream?.push(chunk), from.watchLag),
          end() {
            release();
            hear(() => {
              finish();
              stream?.end();
            }, from.watchLag);
          },
        };
        server.process.run(() => server.serve(exchange));
      });
    });
  }
}
