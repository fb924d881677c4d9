import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { readTls } from "../../cmd/pki/store.ts";
import { succeed } from "../support/command.ts";
import type { ControlPlane } from "../support/control-plane.ts";
import { ask } from "./wire.ts";

export async function etcdEndpoint({ dir }: ControlPlane): Promise<string> {
  const { etcdPort } = JSON.parse(await readFile(join(dir, "run/settings.json"), "utf8"));
  return `https://127.0.0.1:${etcdPort}`;
}

/** Goes to a control plane's etcd behind the API server's back. */
export async function etcdctl(plane: ControlPlane, ...args: string[]): Promise<string> {
  const tls = ["--cacert=etcd-ca.crt", "--cert=etcd-client.crt", "--key=etcd-client.key"];
  const options = [`--endpoints=${await etcdEndpoint(plane)}`, "--command-timeout=60s", "--dial-timeout=60s", ...tls];
  return succeed(["etcdctl", ...options, ...args], { cwd: join(plane.dir, "pki") });
}

/** Throws away all history. */
export async function compact(plane: ControlPlane): Promise<void> {
  // A write of its own, since etcd refuses to compact twice at one revision.
  const { header } = JSON.parse(await etcdctl(plane, "put", "/test/compacted", "", "--write-out=json"));
  await etcdctl(plane, "compact", "--physical", `${header.revision}`);
}

export const etcdTls = async ({ dir }: ControlPlane) => ({
  ...(await readTls(join(dir, "pki"), "etcd-client")),
  serverName: "localhost",
});

export async function etcdMetrics(plane: ControlPlane): Promise<string> {
  return (await ask({ server: await etcdEndpoint(plane), ...(await etcdTls(plane)) }, "/metrics")).body;
}
