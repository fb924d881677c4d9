import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { some } from "../../resources/values/lists.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import { type Duration, sleep } from "../../runtime/clock.ts";
import type { Session } from "../session.ts";

/** A role or a server that is older than this kind must not break the commands that look at it besides. */
export async function listMachines(client: Client, fieldSelector?: string): Promise<SandboxMachine[]> {
  try {
    return (await client.list(SandboxMachine, { fieldSelector })).items;
  } catch (error) {
    if (!isApiError(error, "Forbidden", "NotFound")) throw error;
    if (isApiError(error, "Forbidden"))
      console.error("warning: you may not list sandboxmachines, so they are left out");
    return [];
  }
}

/**
 * Sandboxes never move, so a drain waits for their leases to end. Resolves to whether the node is without any.
 * `deadline` is by the clock's `elapsed`. Without one it does not wait.
 */
export async function awaitSandboxes({ client, clock }: Session, node: string, deadline?: Duration): Promise<boolean> {
  for (let told = ""; ; await sleep(clock, 500)) {
    const machines = await listMachines(client, `spec.nodeName=${node}`);
    if (machines.length === 0) return true;
    const leases = machines.flatMap((one) => (one.spec.holder && !isDeleting(one) ? keyOf(one.spec.holder) : []));
    const news =
      leases.length > 0 ? `waiting for these sandboxes to end: ${some(leases)}` : "sandboxes are being destroyed";
    if (news !== told) console.error(news);
    told = news;
    if (deadline === undefined) return false;
    if (clock.elapsed() >= deadline || !(await client.get(Node, { name: node })).spec.unschedulable) {
      throw new Error(
        `${node} is not empty: ${news}. To end one now: kubectl skerry sandbox release -n NAMESPACE NAME`,
      );
    }
  }
}
