import { randomInt } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { skerry, trySkerry } from "./command.ts";
import { type ControlPlane, spawnUp, startControlPlane } from "./control-plane.ts";

/** Servers without agents, each on a loopback address of its own. They need no root and no lab. */
export async function loopbackNodes() {
  const root = await mkdtemp(join(tmpdir(), "skerry-nodes-"));
  const network = `127.${randomInt(1, 255)}.${randomInt(256)}`;
  const running: { stop(): Promise<void> }[] = [];
  const track = <T extends (typeof running)[number]>(node: T) => {
    running.push(node);
    return node;
  };

  /** The server nX. */
  function server(x: number) {
    const [name, address, dir] = [`n${x}`, `${network}.${x}`, join(root, `n${x}`)];
    const flags = ["--dir", dir, "--node-name", name, "--address", address];
    const joinFlags = (via: ControlPlane, token: string) => ["--server", via.connection.server, "--token", token];
    return {
      name,
      address,
      dir,
      flags,
      tryJoin: (via: ControlPlane, token: string, ...args: string[]) =>
        trySkerry("join", ...flags, ...joinFlags(via, token), ...args),
      async join(via: ControlPlane, role: "coordinator" | "hypervisor") {
        await skerry("join", ...flags, ...joinFlags(via, await via.kubectlOk(["skerry", "token", "--role", role])));
      },
      /** Resolves once it serves the API. */
      serve: async (...args: string[]) => track(await startControlPlane({ dir, port: 6443, args })),
      spawn: () => track(spawnUp(["--dir", dir])),
    };
  }

  return {
    root,
    network,
    server,
    async end() {
      await Promise.all(running.map((node) => node.stop()));
      await rm(root, { recursive: true, force: true });
    },
  };
}

export type LoopbackNodes = Awaited<ReturnType<typeof loopbackNodes>>;
