import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer } from "node:https";
import type { Socket } from "node:net";
import { json } from "node:stream/consumers";
import type { KeyPair } from "../../cmd/pki/certificates.ts";
import { createAuthority, issue } from "../../cmd/pki/issue.ts";
import type { BmcAccess } from "../../controllers/fence/bmc/bmc.ts";
import { listenOnFreePort } from "../../runtime/ports.ts";

export const SYSTEMS = "/redfish/v1/Systems";
export const SYSTEM = `${SYSTEMS}/1`;
/** Not the usual path, so that only a client that follows the action's target finds it. */
export const RESET = `${SYSTEM}/Actions/Switch`;

/** One server's Redfish service. A test sets its fields at any time. */
export interface RedfishMock {
  readonly access: BmcAccess & { ca: string };
  /** Its PowerState. */
  power: string | null;
  /** How many readings still say PoweringOff after a ForceOff. Infinity: it stays on until `power` is set. */
  readingsUntilOff: number;
  /** Answers 409 to a command for the state that it is in, as an iDRAC does. */
  rejectsWhenAlreadyThere: boolean;
  /** Takes connections and never says a word. */
  silent: boolean;
  /** Called when a command has switched the power. */
  onSwitch?: ((power: "On" | "Off") => void) | undefined;
  /** Answers for these paths, in place of its own. */
  readonly routes: Record<string, (response: ServerResponse) => void>;
  /** The ResetType of each command that came with the right password, the rejected ones too. */
  readonly commands: string[];
  /** Each PowerState that it has told. */
  readonly readings: (string | null)[];
  /** How many connections it has taken, and how many requests came on them. */
  readonly seen: { connections: number; requests: number };
  stop(): Promise<void>;
}

export function answer(response: ServerResponse, code: number, document: object): void {
  response.writeHead(code, { "Content-Type": "application/json" }).end(JSON.stringify(document));
}

const reject = (response: ServerResponse, code: number, Message: string) =>
  answer(response, code, { error: { message: "A general error.", "@Message.ExtendedInfo": [{ Message }] } });

export const systemDocument = (PowerState: string | null, target = RESET) => ({
  "@odata.type": "#ComputerSystem.v1_5_1.ComputerSystem",
  PowerState,
  Actions: { "#ComputerSystem.Reset": { target } },
});

/** As from the factory: for a name that is not its address, by an authority that nobody has. */
async function factoryCertificate(): Promise<KeyPair> {
  const leaf = { identity: { user: "bmc", groups: [] }, hosts: ["bmc.invalid"] };
  return issue(leaf, await createAuthority("factory", Date.now()), Date.now());
}

/** Starts on loopback, with the machine on. `access.ca` pins its certificate. */
export async function startRedfishMock(certificate?: KeyPair): Promise<RedfishMock> {
  const { cert, key } = certificate ?? (await factoryCertificate());
  const { server, port } = await listenOnFreePort();
  const sockets = new Set<Socket>();
  const credentials = { username: "admin", password: "redfish-mock-word" };
  const authorization = `Basic ${btoa(`${credentials.username}:${credentials.password}`)}`;
  let readingsSinceCommand = 0;

  const mock: RedfishMock = {
    access: { address: `redfish://127.0.0.1:${port}`, credentialsSecret: "bmc", ...credentials, ca: cert },
    power: "On",
    readingsUntilOff: 0,
    rejectsWhenAlreadyThere: false,
    silent: false,
    routes: {},
    commands: [],
    readings: [],
    seen: { connections: 0, requests: 0 },
    async stop() {
      for (const socket of sockets) socket.destroy();
      if (server.listening) await once(server.close(), "close");
    },
  };

  function switchTo(power: "On" | "Off") {
    mock.power = power;
    mock.onSwitch?.(power);
  }

  function read(response: ServerResponse) {
    if (mock.power === "PoweringOff" && readingsSinceCommand++ >= mock.readingsUntilOff) switchTo("Off");
    mock.readings.push(mock.power);
    answer(response, 200, systemDocument(mock.power));
  }

  async function reset(request: IncomingMessage, response: ServerResponse) {
    if (request.headers["content-type"] !== "application/json") return reject(response, 415, "Send JSON.");
    const { ResetType } = (await json(request)) as { ResetType: string };
    mock.commands.push(ResetType);
    if (ResetType !== "On" && ResetType !== "ForceOff") return reject(response, 400, "No such ResetType.");
    const wanted = ResetType === "On" ? "On" : "Off";
    if (mock.power === wanted) {
      if (mock.rejectsWhenAlreadyThere) return reject(response, 409, `Server is already powered ${wanted}.`);
    } else if (wanted === "On" || mock.readingsUntilOff === 0) {
      switchTo(wanted);
    } else if (mock.power !== "PoweringOff") {
      mock.power = "PoweringOff";
      readingsSinceCommand = 0;
    }
    response.writeHead(204).end();
  }

  const https = createServer({ cert, key }, (request, response) => {
    const { method, url = "", headers } = request;
    mock.seen.requests++;
    if (mock.silent) return;
    if (headers.authorization !== authorization) return reject(response, 401, "Log in.");
    if (mock.routes[url]) return mock.routes[url](response);
    if (method === "GET" && url === SYSTEMS) return answer(response, 200, { Members: [{ "@odata.id": SYSTEM }] });
    if (method === "GET" && url === SYSTEM) return read(response);
    if (method === "POST" && url === RESET) return void reset(request, response).catch(() => response.destroy());
    reject(response, 404, "No such resource.");
  });

  server.on("connection", (socket) => {
    mock.seen.connections++;
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    if (mock.silent) socket.resume();
    else https.emit("connection", socket);
  });
  return mock;
}
