import { Node } from "../../resources/node.ts";
import type { Client } from "../../runtime/client.ts";
import type { DataDir, Settings } from "../data-dir.ts";
import { memberIdOf } from "../pki/certificates.ts";
import { ensureKey } from "../pki/store.ts";
import { register } from "./register.ts";

/** Fixes a single node's address and port, before another comes to rely on them. */
export async function settle(dir: DataDir, settings: Settings): Promise<void> {
  if ((await dir.owner())?.membership) return;
  const { nodeName, role, address, port, libvirtSocket, defaultCidr } = settings;
  await dir.claim({ nodeName, membership: { role, address, port, libvirtSocket, defaultCidr } });
}

/** Gives the first coordinator its Node. Once there are others, a Node comes only by `skerry join`. */
export async function registerSelf(
  { dir, settings, client }: { dir: DataDir; settings: Settings; client: Client },
  { evenWithoutAgent }: { evenWithoutAgent: boolean },
): Promise<void> {
  const { nodeName: name, address, port, agent } = settings;
  const { items } = await client.list(Node);
  if (items.some(({ metadata, status }) => metadata.name !== name && status.member?.port)) return;
  if (!agent && !evenWithoutAgent && !items.some(({ metadata }) => metadata.name === name)) return;
  const id = memberIdOf(await ensureKey(dir.pki, "agent"));
  await register(client, { name, role: "Coordinator", member: { id, address, port } }, () => {});
}
