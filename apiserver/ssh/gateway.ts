import type { Socket } from "node:net";
import ssh2, { type AuthContext, type Connection } from "ssh2";
import { Sandbox } from "../../resources/sandbox.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import { type Objects, objectsIn } from "../access/objects.ts";
import type { Services } from "../services.ts";
import { execOnNode } from "./exec.ts";
import { isLeased, sandboxOpenedBy } from "./passes.ts";
import { serveSession } from "./session.ts";

const SIGN_IN_TIME = seconds(60);
const MOST_TRIES = 20;
/** Connections that have not signed in. A further one ends the oldest. */
const MOST_STRANGERS = 128;
const MOST_BYTES_OF_STRANGER = 256 * 1024;
/** ssh2 answers each request, whether or not the client reads. */
const MOST_UNSENT = 8 * 2 ** 20;
const MOST_CONNECTIONS_PER_SANDBOX = 32;
const MOST_SESSIONS = 10;
const RECHECK = seconds(1);

/** An SSH server whose sessions are commands in sandboxes. */
export class Gateway {
  readonly #services: Services;
  readonly #objects: Objects;
  readonly #hostKey: string;
  readonly #secret: Buffer;
  readonly #log: Log;
  readonly #strangers = new Set<Socket>();
  /** With the uid of the Sandbox that each has signed in to. */
  readonly #guests = new Map<Socket, string>();

  constructor(services: Services, hostKey: string, secret: Buffer, log: Log) {
    this.#services = services;
    this.#objects = objectsIn(services.cache);
    this.#hostKey = hostKey;
    this.#secret = secret;
    this.#log = log;
  }

  /** A line of a .pub file as it goes over the wire. */
  readKey(line: string): Buffer | undefined {
    const key = /^(ssh-ed25519|ssh-rsa|ecdsa-sha2-\w+) /.test(line) && ssh2.utils.parseKey(line.trim());
    return !key || key instanceof Error ? undefined : key.getPublicSSH();
  }

  take(socket: Socket): void {
    if (socket.destroyed) return;
    const [oldest] = this.#strangers;
    if (this.#strangers.size >= MOST_STRANGERS) oldest?.destroy();
    this.#strangers.add(socket);
    const cancel = this.#services.clock.after(SIGN_IN_TIME, () => this.#strangers.has(socket) && socket.destroy());
    socket.once("end", () => socket.destroySoon());
    socket.once("close", () => {
      cancel();
      this.#strangers.delete(socket);
      this.#guests.delete(socket);
    });
    // Compression would let a few bytes from outside become many in here.
    const settings = { hostKeys: [this.#hostKey], ident: "Skerry", algorithms: { compress: ["none" as const] } };
    new ssh2.Server(settings, (connection) => this.#serve(connection, socket)).injectSocket(socket);
  }

  #serve(connection: Connection, socket: Socket): void {
    let tries = 0;
    socket.on("data", () => {
      const saysTooMuch = this.#strangers.has(socket) && socket.bytesRead > MOST_BYTES_OF_STRANGER;
      if (saysTooMuch || socket.writableLength > MOST_UNSENT) socket.destroy();
    });
    connection.on("error", (error) => {
      this.#log.debug(`an SSH connection failed: ${messageOf(error)}`);
      socket.destroy();
    });
    connection.on("authentication", (context) => {
      if (++tries > MOST_TRIES) return void socket.destroy();
      const sandbox = this.#judge(context);
      if (!sandbox) return context.reject(["publickey"]);
      // Without a signature, a client only asks whether this key is worth trying.
      if (context.method === "publickey" && context.signature) this.#admit(sandbox, connection, socket);
      context.accept();
    });
  }

  #judge(context: AuthContext): Sandbox | undefined {
    if (context.method !== "publickey") return undefined;
    const { username, key, signature, blob, hashAlgo } = context;
    const sandbox = sandboxOpenedBy(username, key.data, this.#secret, this.#objects, this.#services.clock.now());
    const open = [...this.#guests.values()].filter((uid) => uid === sandbox?.metadata.uid);
    if (!sandbox || open.length >= MOST_CONNECTIONS_PER_SANDBOX) return undefined;
    if (!signature) return sandbox;
    const parsed = ssh2.utils.parseKey(key.data);
    // `verify` gives an Error, and not false, for a signature that it cannot read.
    return !(parsed instanceof Error) && blob && parsed.verify(blob, signature, hashAlgo) === true
      ? sandbox
      : undefined;
  }

  #admit(sandbox: Sandbox, connection: Connection, socket: Socket): void {
    const { clock } = this.#services;
    this.#strangers.delete(socket);
    this.#guests.set(socket, sandbox.metadata.uid);
    const check = () => {
      const current = this.#objects.get(Sandbox, sandbox.metadata);
      if (current?.metadata.uid !== sandbox.metadata.uid || !isLeased(current, clock.now())) socket.destroy();
      else cancel = clock.after(RECHECK, check);
    };
    let cancel = clock.after(RECHECK, check);
    socket.once("close", () => cancel());

    let sessions = 0;
    connection.on("session", (accept, reject) => {
      if (sessions >= MOST_SESSIONS) return reject();
      sessions++;
      const session = accept().once("close", () => sessions--);
      serveSession(session, socket, (command) => execOnNode(sandbox, command, this.#services));
    });
  }
}
