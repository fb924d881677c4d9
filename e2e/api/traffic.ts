import { ConfigMap } from "../../resources/core/config-map.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import { sleep, systemClock } from "../../runtime/clock.ts";
import { Unreachable } from "../../runtime/transport.ts";

/** One object's life, as its writer knows it. Step n writes "n" into it, and so should make generation n. */
export interface Life {
  id: string;
  acknowledged: ConfigMap[];
  deletion?: "sent" | "acknowledged";
}

/** A list, and the events that followed it through any number of connections. Only a 410 begins another. */
export interface Stretch {
  listed: ConfigMap[];
  from: number;
  events: { type: "ADDED" | "MODIFIED" | "DELETED"; object: ConfigMap }[];
  /** The version of the last event or bookmark. */
  to: number;
}

export const versionOf = (object: { metadata: { resourceVersion: string } }) => Number(object.metadata.resourceVersion);

async function rideOut(error: unknown): Promise<void> {
  const outage = error instanceof Unreachable || (error instanceof ApiError && [503, 504].includes(error.code));
  if (!outage) throw error;
  await sleep(systemClock, 50);
}

/** Creates, changes and deletes objects until `signal` aborts. It never sends a write twice. */
export async function write(client: Client, namespace: string, lives: Life[], signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const life: Life = { id: `${lives.length}`, acknowledged: [] };
    const doomed = lives.push(life) % 2 === 0;
    try {
      // With a generated name, a create that is applied twice makes two objects.
      const manifest = { metadata: { namespace, generateName: "life-" }, data: { id: life.id, step: "1" } };
      const made = await client.create(ConfigMap, manifest);
      life.acknowledged.push(made);
      for (const step of ["2", "3"])
        life.acknowledged.push(await client.patch(ConfigMap, made.metadata, { data: { step } }));
      if (!doomed) continue;
      life.deletion = "sent";
      await client.delete(ConfigMap, made.metadata);
      life.deletion = "acknowledged";
    } catch (error) {
      await rideOut(error);
    }
  }
}

/** Records every event as it comes, with none of an informer's filtering, until `signal` aborts. */
export async function follow(client: Client, namespace: string, stretches: Stretch[], signal: AbortSignal) {
  let stretch: Stretch | undefined;
  while (!signal.aborted) {
    try {
      if (!stretch) {
        const { items, resourceVersion } = await client.list(ConfigMap, { namespace });
        stretch = { listed: items, from: Number(resourceVersion), events: [], to: Number(resourceVersion) };
        stretches.push(stretch);
      }
      for await (const event of client.watch(ConfigMap, { namespace, resourceVersion: `${stretch.to}`, signal })) {
        if (event.type !== "BOOKMARK") stretch.events.push(event);
        stretch.to = versionOf(event.object);
      }
    } catch (error) {
      if (error instanceof ApiError && error.code === 410) stretch = undefined;
      else if (!signal.aborted) await rideOut(error);
    }
  }
}
