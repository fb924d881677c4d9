import { createPublicKey, type KeyObject } from "node:crypto";
import { isIP } from "node:net";
import { join } from "node:path";
import type { EtcdRoster } from "../../apiserver/store/etcd-roster.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Node, type Role } from "../../resources/node.ts";
import { nameRules } from "../../resources/values/names.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import type { Clock } from "../../runtime/clock.ts";
import { isPrivateToMachine } from "../../runtime/coordinator-ports.ts";
import { readText } from "../../runtime/files.ts";
import { expiryOf, JOIN_TOKEN_TYPE, parseJoinToken, secretOf } from "../../runtime/join-token.ts";
import type { Log } from "../../runtime/log.ts";
import type { DataDir, Peer, Settings } from "../data-dir.ts";
import { agentLeaf, memberIdOf } from "../pki/certificates.ts";
import { issuer, readAuthority, SHARED_SECRETS } from "../pki/store.ts";
import { registerSelf, settle } from "./own-node.ts";
import type { Answers, JoinRequest } from "./protocol.ts";
import { type Applicant, register } from "./register.ts";

/** What a coordinator needs in order to deal with other nodes. */
export interface Desk {
  dir: DataDir;
  settings: Settings;
  client: Client;
  /** Left out where etcd is external. */
  roster: EtcdRoster | undefined;
  clock: Clock;
  log: Log;
}

export const refusal = (message: string) => new ApiError(403, "Forbidden", message);

export async function admit(desk: Desk, body: Record<string, unknown>): Promise<Answers["join"]> {
  const { dir, settings, client, log } = desk;
  const role = await roleOf(desk, `${body.token}`);
  const { nodeName: name, address, port, publicKey } = validated(body);
  const applicant = {
    name,
    role,
    member: { id: memberIdOf(publicKey), address, ...(role === "Coordinator" && { port }) },
  };

  await settle(dir, settings);
  await registerSelf(desk, { evenWithoutAgent: true });
  const { items: nodes } = await client.list(Node);
  const neighbour = nodes.find(({ metadata, status }) => metadata.name !== name && status.member?.address === address);
  if (neighbour) throw refusal(`${address} is the address of ${neighbour.metadata.name}. Give another --address.`);
  const { floatingAddresses = {} } = (await client.get(Cluster, { name: CLUSTER_NAME })).spec;
  if (Object.values(floatingAddresses).includes(address))
    throw refusal(`${address} is a floating address. Give another --address.`);
  await register(client, applicant, (node) => checkVacant(node, applicant));
  log.info(`${name} joined`, { role, address });

  const coordinators = nodes.flatMap(({ metadata, status: { member } }): Peer[] =>
    member?.port ? [{ name: metadata.name, address: member.address, port: member.port }] : [],
  );
  const cert = await certify(desk, name, address, publicKey);
  if (role !== "Coordinator") return { cert, coordinators };
  const secrets: Record<string, string> = {};
  for (const file of SHARED_SECRETS) {
    const content = await readText(join(dir.pki, file));
    if (content) secrets[file] = content;
  }
  return { cert, coordinators, shared: { secrets, lifetime: settings.lifetime, externalEtcd: settings.externalEtcd } };
}

export async function renew(desk: Desk, name: unknown, key: KeyObject | undefined): Promise<Answers["renew"]> {
  const caller = await memberWith(desk, name, key);
  return { cert: await certify(desk, caller.node.metadata.name, caller.member.address, caller.key) };
}

/** The Node of a caller that has shown, in the TLS handshake, that it holds this key. */
export async function memberWith({ client }: Desk, name: unknown, key: KeyObject | undefined) {
  const node = key && typeof name === "string" && name ? await client.find(Node, { name }) : undefined;
  const member = node?.status.member;
  if (key && node && member?.id === memberIdOf(key)) return { node, member, key };
  throw refusal(`this server is not the cluster's node ${name}. To join again, use an empty folder and a new token.`);
}

async function roleOf({ client, clock }: Desk, token: string): Promise<Role> {
  const role = parseJoinToken(token)?.role;
  const secret = role && (await client.find(Secret, secretOf(token)));
  if (role && secret?.type === JOIN_TOKEN_TYPE && clock.now() < expiryOf(secret)) return role;
  throw refusal("the token has expired, or was withdrawn. Make another with: kubectl skerry token");
}

function validated(body: Record<string, unknown>) {
  const { nodeName = "", address = "", port = 0, publicKey = "" } = body as Partial<JoinRequest>;
  const bad = (what: string) => new ApiError(400, "BadRequest", `the request to join has no usable ${what}`);
  if (typeof nodeName !== "string" || nameRules.subdomain(nodeName) || isIP(nodeName)) throw bad("name");
  if (nodeName === "localhost") throw bad("name");
  if (typeof address !== "string" || !isIP(address) || isPrivateToMachine(address)) throw bad("address");
  if (!Number.isInteger(port) || port < 1 || port > 65533) throw bad("port");
  try {
    return { nodeName, address, port, publicKey: createPublicKey(publicKey) };
  } catch {
    throw bad("key");
  }
}

/** A Node that was only declared may be filled. So may one's own, by a join that was cut short. */
function checkVacant(node: Node, { name, role, member }: Applicant): void {
  const holder = node.status.member;
  if (isDeleting(node) || (holder ? holder.id !== member.id : node.status.endpoint)) {
    throw refusal(`there is a node ${name} already. Give another --node-name, or first: kubectl delete node ${name}`);
  }
  if (holder && (holder.address !== member.address || holder.port !== member.port)) {
    throw refusal(`${name} began to join at another address or port. Use those, or first: kubectl delete node ${name}`);
  }
  if (node.spec.role !== role) {
    throw refusal(`the Node ${name} is declared as a ${node.spec.role}, and the token admits a ${role}`);
  }
}

async function certify({ dir, settings, clock }: Desk, nodeName: string, address: string, key: KeyObject) {
  const leaf = agentLeaf({ nodeName, address, memberId: memberIdOf(key), lifetime: settings.lifetime });
  return (await issuer()).certify(leaf, key, await readAuthority(dir.pki, "ca"), clock.now());
}
