import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { LEASE_HEADER, Lease, NOT_LEADER } from "../../resources/core/lease.ts";
import { Client } from "../../runtime/client.ts";
import { aborted, seconds } from "../../runtime/clock.ts";
import { askToHandOver, campaign } from "../../runtime/leader-election.ts";
import { createLog } from "../../runtime/log.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";

let plane: ControlPlane;
beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane?.stop());

const newLease = () => ({ namespace: "default", name: randomUUID() });

/** A candidate with a clock of its own: it is frozen for as long as the test does not move that. */
function stand(candidate: string, lease: ReturnType<typeof newLease>) {
  const clock = new ManualClock(Date.now());
  const retire = new AbortController();
  const terms: { over: AbortSignal; client: Client }[] = [];
  const election = { client: plane.client, clock, log: createLog("test", "error"), signal: retire.signal };
  const campaigning = campaign(
    { ...election, lease, candidate, unique: randomUUID },
    async ({ signal: over, fence }) => {
      terms.push({ over, client: new Client({ ...plane.connection, headers: { [LEASE_HEADER]: fence } }) });
      await aborted(over);
    },
  );
  async function stop() {
    retire.abort();
    await campaigning;
  }
  onTestFinished(async () => {
    await stop();
    for (const { client } of terms) client.close();
  });
  const leads = () => terms.at(-1)?.over.aborted === false;
  return {
    clock,
    stop,
    leads,
    /** Lets its time pass until it leads, or no longer does. */
    until: (leading: boolean) => expect.poll(() => clock.advance(500).then(leads), { interval: 20 }).toBe(leading),
    /** Writes as in its latest term. */
    write: async () => terms.at(-1)?.client.create(ConfigMap, { metadata: { generateName: "by-" } }),
  };
}

test("of candidates that stand at once one leads, and another when that one stops", async () => {
  const lease = newLease();
  const all = ["a", "b", "c"].map((name) => stand(name, lease));
  const leaders = () => all.filter(({ leads }) => leads());
  await expect.poll(leaders).toHaveLength(1);
  const [first] = leaders();
  await first?.stop();
  expect((await plane.client.get(Lease, lease)).spec.holderIdentity).toBe("");
  await all.find((one) => one !== first)?.until(true);
  expect(leaders()).toHaveLength(1);
});

test("a frozen leader is replaced after its term, and its writes are refused though it has not noticed", async () => {
  const lease = newLease();
  const frozen = stand("a", lease);
  await expect.poll(frozen.leads).toBe(true);
  expect(await frozen.write()).toBeDefined();

  const next = stand("b", lease);
  await next.until(true);
  expect(next.clock.elapsed()).toBeGreaterThanOrEqual(seconds(8));
  expect(frozen.leads()).toBe(true);
  const before = (await plane.client.list(ConfigMap, { namespace: "default" })).items;
  await expect(frozen.write()).rejects.toMatchObject({ code: 409, reason: NOT_LEADER });
  expect((await plane.client.list(ConfigMap, { namespace: "default" })).items).toEqual(before);
  expect(await next.write()).toBeDefined();
  await frozen.until(false);
});

test("a leader that was asked to stay, and then died, is not handed the lease again", async () => {
  const lease = newLease();
  await expect.poll(stand("a", lease).leads).toBe(true);
  await askToHandOver(plane.client, lease, "a");

  await stand("b", lease).until(true);
  const { metadata, spec } = await plane.client.get(Lease, lease);
  expect([spec.holderIdentity, metadata.annotations ?? {}]).toEqual([expect.not.stringMatching(/^a_/), {}]);
});

test("a node's new process takes over from its dead one without waiting, and the old term's writes are refused", async () => {
  const lease = newLease();
  const old = stand("a", lease);
  await expect.poll(old.leads).toBe(true);
  await expect.poll(stand("a", lease).leads).toBe(true);
  await expect(old.write()).rejects.toMatchObject({ reason: NOT_LEADER });
});

test("the controllers hold a lease and keep renewing it", async () => {
  const spec = async () => (await plane.client.find(Lease, { namespace: "skerry-system", name: "controllers" }))?.spec;
  await expect.poll(async () => (await spec())?.holderIdentity).toBeTruthy();
  const first = await spec();
  await expect.poll(async () => (await spec())?.renewTime).not.toBe(first?.renewTime);
});
