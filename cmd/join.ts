import { fingerprintOf, parseJoinToken } from "../runtime/join-token.ts";
import { DataDir } from "./data-dir.ts";
import { ask } from "./membership/client.ts";
import type { JoinRequest } from "./membership/protocol.ts";
import { beginNode, checkedName, DEFAULTS } from "./new-node.ts";
import { ensureKey, SHARED_SECRETS, saveFile } from "./pki/store.ts";

export interface JoinOptions extends Partial<typeof DEFAULTS> {
  dir: string;
  nodeName?: string;
  server: { address: string; port: number };
  token: string;
}

/** Prepares a folder as a further node. A join that was cut short can be repeated, since the key stays. */
export async function join(options: JoinOptions): Promise<void> {
  const { server, token, address, port, libvirtSocket, defaultCidr } = { ...DEFAULTS, ...options };
  const dir = new DataDir(options.dir);
  const nodeName = checkedName(options.nodeName);
  const terms = parseJoinToken(token);
  if (!terms) throw new Error("that is no join token, or not all of one. Make one with: kubectl skerry token");
  const node = { role: terms.role, address, port, libvirtSocket, defaultCidr };
  await beginNode(dir, node);

  // Nothing secret is sent until the server has shown a certificate from the authority that the token names.
  const { ca } = await ask(server, "authority", {}, { rejectUnauthorized: false });
  const pinned = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----\n/.exec(ca)?.[0];
  if (!pinned || fingerprintOf(pinned) !== terms.authority) {
    throw new Error(`${server.address} is not of the cluster that made this token. Check --server.`);
  }
  const publicKey = (await ensureKey(dir.pki, "agent")).export({ type: "spki", format: "pem" }).toString();
  const request: JoinRequest = { token, nodeName, address, port, publicKey };
  const { cert, coordinators, shared } = await ask(server, "join", request, { ca: pinned });

  await saveFile(dir.pki, "ca.crt", pinned);
  await saveFile(dir.pki, "agent.crt", cert);
  for (const name of SHARED_SECRETS) if (shared?.secrets[name]) await saveFile(dir.pki, name, shared.secrets[name]);
  await dir.saveCoordinators(coordinators);
  await dir.claim({
    nodeName,
    membership: { ...node, lifetime: shared?.lifetime, externalEtcd: shared?.externalEtcd },
  });
}
