import { readFile, writeFile } from "node:fs/promises";
import type { IncomingHttpHeaders } from "node:http";
import { request } from "node:https";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { startApiServer } from "../../apiserver/server.ts";
import { DataDir } from "../../cmd/data-dir.ts";
import { etcdAccess } from "../../cmd/etcd.ts";
import { issue } from "../../cmd/pki/issue.ts";
import { readMasterKey, readTls } from "../../cmd/pki/store.ts";
import { type Clock, systemClock } from "../../runtime/clock.ts";
import type { Identity } from "../../runtime/identities.ts";
import { createLog } from "../../runtime/log.ts";
import { createMetrics } from "../../runtime/metrics.ts";
import { type Connection, requestOptions } from "../../runtime/transport.ts";
import { connectTo, type TestCluster } from "./cluster.ts";
import type { ControlPlane } from "./control-plane.ts";

let granted = 0;

/** The cluster as someone sees it who was given a kubeconfig with `kubectl skerry grant`. */
export async function grant(by: TestCluster, user: string, ...flags: string[]): Promise<TestCluster> {
  const path = join(dirname(by.kubeconfig), `${user}-${process.pid}-${granted++}.kubeconfig`);
  await writeFile(path, await by.kubectlOk(["skerry", "grant", user, ...flags]), { mode: 0o600 });
  return connectTo(path);
}

/** A connection with a client certificate from the cluster's CA. */
export async function certified({ dir, connection }: ControlPlane, identity: Identity): Promise<Connection> {
  const read = (file: string) => readFile(join(dir, "pki", file), "utf8");
  const authority = { cert: await read("ca.crt"), key: await read("ca.key") };
  return { ...anonymous(connection), ...(await issue({ identity, hosts: [] }, authority, Date.now())) };
}

export const anonymous = ({ server, ca }: Connection): Connection => ({ server, ca });

export interface Answer {
  code: number;
  body: string;
  headers: IncomingHttpHeaders;
}

/** One request, whatever its answer. A watch is left as soon as it has begun. */
export function ask(
  connection: Connection,
  method: string,
  path: string,
  body?: object | string,
  headers: Record<string, string> = {},
): Promise<Answer> {
  const options = requestOptions(connection);
  const payload = typeof body === "object" ? JSON.stringify(body) : (body ?? "");
  const type = method === "PATCH" ? "application/merge-patch+json" : "application/json";
  const all = { ...options.headers, "content-type": type, "content-length": Buffer.byteLength(payload), ...headers };
  return new Promise((resolve, reject) => {
    const outgoing = request(connection.server + path, { ...options, method, headers: all }, (answer) => {
      const { statusCode: code = 0, headers } = answer;
      const watching = code === 200 && path.includes("watch=true");
      const read = watching ? Promise.resolve("") : text(answer);
      read.then((body) => resolve({ code, body, headers }), reject);
      if (watching) outgoing.destroy();
    });
    outgoing.on("error", reject).end(payload);
  });
}

/** A further API server on the same etcd, as another coordinator would run it, but in the test's own process. */
export async function startSibling(plane: ControlPlane, own: { masterKey?: Buffer; clock?: Clock } = {}) {
  const dir = new DataDir(plane.dir);
  const { port, close } = await startApiServer({
    hosts: ["127.0.0.1"],
    port: 0,
    tls: await readTls(dir.pki, "apiserver"),
    etcd: await etcdAccess(dir, await dir.settings()),
    masterKey: await readMasterKey(dir.pki),
    auditLog: `${dir.auditLog}.sibling`,
    clock: systemClock,
    log: createLog("sibling", "error"),
    metrics: createMetrics(),
    ...own,
  });
  return { server: `https://127.0.0.1:${port}`, close };
}
