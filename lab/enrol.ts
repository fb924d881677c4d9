import { join } from "node:path";
import { Secret } from "../resources/core/secret.ts";
import type { Client } from "../runtime/client.ts";
import { minutes, systemClock } from "../runtime/clock.ts";
import { exists } from "../runtime/files.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { createJoinToken, secretOf } from "../runtime/join-token.ts";
import { run } from "../runtime/process.ts";
import { wayInto } from "./exec.ts";
import { type Lab, type LabNode, NODE_DATA, PREPARED } from "./lab.ts";

/** Runs `skerry join` in each node that has yet to. The node then starts Skerry by itself. */
export async function enrolNodes(lab: Lab, client: Client, ca: string, server: string): Promise<void> {
  async function enrol({ name, role, address, data }: LabNode) {
    if (await exists(join(data, PREPARED))) return;
    const intoNode = await wayInto(lab, name);
    const token = await createJoinToken(client, { ca, role, expires: systemClock.now() + minutes(5) });
    const flags = ["--dir", NODE_DATA, "--node-name", name, "--address", address, "--server", server];
    await run("nsenter", [...intoNode, ...skerryCommand("join", ...flags)], {
      env: { SKERRY_JOIN_TOKEN: token },
    }).finally(() => client.delete(Secret, secretOf(token)));
  }
  for (const outcome of await Promise.allSettled((await lab.nodes()).map(enrol))) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}
