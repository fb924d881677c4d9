import { Registry } from "prom-client";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { Event } from "../../resources/core/event.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Client } from "../../runtime/client.ts";
import { systemClock } from "../../runtime/clock.ts";
import { EventRecorder } from "../../runtime/events.ts";
import { createLog } from "../../runtime/log.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { mirrorFor, runReconcilers } from "../../runtime/reconcile-loop.ts";
import { type Reconciler, reconciler, watch } from "../../runtime/reconciler.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { newNamespace } from "./wire.ts";

let plane: ControlPlane;
let client: Client;
let namespace: string;

beforeAll(async () => {
  plane = await startControlPlane();
  client = plane.client;
});
afterAll(() => plane?.stop());
beforeEach(async () => {
  namespace = await newNamespace(client);
});

function world() {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  return { client, clock: systemClock, log: createLog("test", "error"), component: "test", signal: stop.signal };
}

function run(one: Reconciler): void {
  const parts = world();
  const mirror = mirrorFor([one], parts, new Map([ConfigMap, Secret].map((kind: Kind) => [kind, { namespace }])));
  void runReconcilers([one], { ...parts, mirror, metrics: new Registry(), extras: {} });
}

describe("a reconciler", () => {
  test("gets a pass when what it watches changes, and one for an object that has gone", async () => {
    const seen: string[] = [];
    const { metadata } = await client.create(ConfigMap, { metadata: { namespace, name: "a" } });
    run(
      reconciler({
        name: "test",
        for: ConfigMap,
        watches: [watch(Secret, (secret) => [secret.metadata])],
        reconcile(note, { mirror }) {
          seen.push(mirror.get(Secret, note.metadata) ? "with its secret" : "alone");
          return {};
        },
        absent: async () => void seen.push("absent"),
      }),
    );
    await expect.poll(() => seen.at(-1)).toBe("alone");
    await client.create(Secret, { metadata: { namespace, name: "a" } });
    await expect.poll(() => seen.at(-1)).toBe("with its secret");
    await client.delete(ConfigMap, metadata);
    await expect.poll(() => seen.at(-1)).toBe("absent");
  });

  test("that throws is tried again, and lifts only its own finalizer", async () => {
    const finalizers = ["example.org/mine", "example.org/theirs"];
    const { metadata } = await client.create(ConfigMap, { metadata: { namespace, name: "a", finalizers } });
    await client.delete(ConfigMap, metadata);
    let passes = 0;
    run(
      reconciler({
        name: "test",
        for: ConfigMap,
        reconcile(note) {
          if (++passes < 3) throw new Error("not yet");
          return isDeleting(note) ? { release: "example.org/mine" } : {};
        },
      }),
    );
    await expect
      .poll(async () => (await client.get(ConfigMap, metadata)).metadata.finalizers)
      .toEqual(["example.org/theirs"]);
  });
});

test("an event that repeats is counted, and not stored again", async () => {
  const about = await client.create(ConfigMap, { metadata: { namespace, name: "a".repeat(253) } });
  const events = new EventRecorder(world());
  for (const reason of ["Again", "Again", "Once", "Again"])
    events.record(about, { type: "Normal", reason, message: "m" });
  const counts = async () =>
    (await client.list(Event, { namespace })).items.map(({ reason, count }) => `${reason} ${count}`).sort();
  await expect.poll(counts).toEqual(["Again 3", "Once 1"]);
});

describe("waiting for an object", () => {
  const spec = { memory: "128Mi", disks: [{ name: "root", image: "absent" }] };

  /** Resolves once the wait has seen the controller's verdict. `failure` is the message with which it ends. */
  async function waitInVain() {
    const clock = new ManualClock();
    let judged = false;
    const never = ({ status }: VirtualMachine) => {
      judged = status.observedGeneration > 0;
      return false;
    };
    const waiting = waitFor(client, VirtualMachine, { namespace, name: "a" }, never, { clock, timeout: 5000 });
    const failure = waiting.catch((error) => error.message);
    await client.create(VirtualMachine, { metadata: { namespace, name: "a" }, spec });
    await expect.poll(() => judged).toBe(true);
    return { clock, failure };
  }

  test("gives up with what the object says is wrong", async () => {
    const { clock, failure } = await waitInVain();
    await clock.advance(5000);
    expect(await failure).toMatch(/^gave up on VirtualMachine a after 5 s: .*absent/);
  });

  test("ends when the object is deleted", async () => {
    const { failure } = await waitInVain();
    await client.delete(VirtualMachine, { namespace, name: "a" });
    expect(await failure).toBe("VirtualMachine a was deleted");
  });
});
