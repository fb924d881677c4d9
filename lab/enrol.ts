import { join } from "node:path";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import { Node } from "../resources/node.ts";
import type { Client } from "../runtime/client.ts";
import { minutes, systemClock } from "../runtime/clock.ts";
import { exists } from "../runtime/files.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { createJoinToken, secretOf } from "../runtime/join-token.ts";
import { run } from "../runtime/process.ts";
import { BMC_PASSWORD, BMC_USER } from "./bmc.ts";
import { wayInto } from "./exec.ts";
import { type Lab, type LabNode, NODE_DATA, PREPARED } from "./lab.ts";

const DECLARED_TO = "skerry.dev/lab-node";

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

/** Tells each Node of its BMC, once: the Secret, which comes last, shows that it was done. */
export async function declareBmcs(lab: Lab, client: Client): Promise<void> {
  for (const { name, bmcAddress } of await lab.nodes()) {
    const metadata = { namespace: SYSTEM_NAMESPACE, name: `${name}-bmc` };
    const node = await client.find(Node, { name });
    const secret = await client.find(Secret, metadata);
    if (!node || secret?.metadata.annotations?.[DECLARED_TO] === node.metadata.uid) continue;
    const bmc = { address: `ipmi://${bmcAddress}`, credentialsSecret: metadata.name, cipherSuite: 3 };
    await client.patch(Node, { name }, { spec: { bmc } });
    const annotations = { [DECLARED_TO]: node.metadata.uid };
    const stringData = { username: BMC_USER, password: BMC_PASSWORD };
    await client.apply(
      Secret,
      { metadata: { ...metadata, annotations }, stringData },
      { fieldManager: "lab", force: true },
    );
  }
}
