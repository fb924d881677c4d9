import { Node } from "../../resources/node.ts";
import type { Client } from "../../runtime/client.ts";
import { aborted, type Clock, seconds, sleep } from "../../runtime/clock.ts";
import type { DataDir, Settings } from "../data-dir.ts";
import { memberIdOf } from "../pki/certificates.ts";
import { ensureKey } from "../pki/store.ts";
import { register } from "./register.ts";

interface Own {
  dir: DataDir;
  settings: Settings;
  client: Client;
}

/** Fixes a single node's address and port, before another comes to rely on them. */
export async function settle(dir: DataDir, settings: Settings): Promise<void> {
  if ((await dir.owner())?.membership) return;
  const { nodeName, role, address, port, libvirtSocket, defaultCidr } = settings;
  await dir.claim({ nodeName, membership: { role, address, port, libvirtSocket, defaultCidr } });
}

/** Gives the first coordinator its Node. Once there are others, a Node comes only by `skerry join`. */
export async function registerSelf(
  { dir, settings, client }: Own,
  { evenWithoutAgent }: { evenWithoutAgent: boolean },
): Promise<void> {
  const { nodeName: name, address, port, agent } = settings;
  const { items } = await client.list(Node);
  if (items.some(({ metadata, status }) => metadata.name !== name && status.member?.port)) return;
  if (!agent && !evenWithoutAgent && !items.some(({ metadata }) => metadata.name === name)) return;
  const id = memberIdOf(await ensureKey(dir.pki, "agent"));
  await register(client, { name, role: "Coordinator", member: { id, address, port } }, () => {});
}

/** Whether the cluster has gone on without this coordinator. */
export async function isRemoved({ dir, settings, client }: Own): Promise<boolean> {
  if ((await dir.otherCoordinators(settings.nodeName)).length === 0) return false;
  const node = await client.find(Node, { name: settings.nodeName });
  return node?.status.member?.id !== memberIdOf(await ensureKey(dir.pki, "agent"));
}

/** Aborts with `signal`, or when this coordinator is removed. An external etcd would go on answering it. */
export function removal(own: Own & { clock: Clock }, signal: AbortSignal): AbortSignal {
  const end = new AbortController();
  async function look() {
    while (!signal.aborted && !(await isRemoved(own).catch(() => false))) await sleep(own.clock, seconds(2), signal);
  }
  void Promise.race([look(), aborted(signal)]).then(() => end.abort());
  return end.signal;
}
