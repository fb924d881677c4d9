import { Books, bookedKinds } from "../../placement/books.ts";
import type { Fleet } from "../../placement/fleet.ts";
import { type Clock, sleep } from "../../runtime/clock.ts";
import type { Objects } from "../access/objects.ts";
import { render } from "./families.ts";
import { ofCluster } from "./of-cluster.ts";
import { ofMachines } from "./of-machines.ts";
import { ofNodes } from "./of-nodes.ts";
import { ofStorage } from "./of-storage.ts";

const BETWEEN_PAUSES = 500;

/** Returns what renders the metrics of the stored objects. Callers who come while it works share its answer. */
export function clusterMetrics(objects: Objects, clock: Clock): () => Promise<string> {
  // Nothing is placed by these, and until the first scrape they are empty.
  const books = new Books(() => 0);
  // This thread also hears the heartbeats.
  const pause = () => sleep(clock, 0);
  let rendering: Promise<string> | undefined;

  async function fleet(): Promise<Fleet> {
    let entered = 0;
    for (const kind of bookedKinds) {
      for (const { metadata } of books.all(kind)) if (!objects.get(kind, metadata)) books.remove(kind, metadata);
      for (const object of objects.list(kind)) {
        if (books.get(kind, object.metadata) === object) continue;
        books.set(kind, object);
        // Asking for the fleet is what does the work.
        if (++entered % BETWEEN_PAUSES === 0 && books.fleet) await pause();
      }
    }
    return books.fleet;
  }

  async function renderAll(): Promise<string> {
    const booked = await fleet();
    let text = "";
    for (const one of [ofCluster(objects), ofNodes(objects, booked), ofMachines(objects), ofStorage(objects)].flat()) {
      const part = render(one);
      text += part;
      if (part.length > 2 ** 15) await pause();
    }
    return text;
  }

  return () => {
    rendering ??= renderAll().finally(() => {
      rendering = undefined;
    });
    return rendering;
  };
}
