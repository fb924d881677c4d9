import { expect, test } from "vitest";
import { provider, typeWith } from "../../placement/allocation/samples.ts";
import { Allocation } from "../../resources/allocation.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Pool } from "../../resources/pool.ts";
import { Gi } from "../../resources/values/size.ts";
import { minutes } from "../../runtime/clock.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { booksOf } from "../books.ts";
import { clusterWith } from "../virtual-machine/samples.ts";
import { decide } from "./decide.ts";

const NOW = Date.parse("2030-01-01T00:00:00Z");

const fast = (spec: Partial<Pool["spec"]> = {}) =>
  sample(Pool, { metadata: { name: "fast" }, spec: { type: "Ceph", ...spec }, status: { capacity: "10Gi" } });
const POOL = [fast(), provider("pool.fast", {})];
const TYPE = typeWith({ from: "pool", resources: ["storage"] });

const asking = (storage: string, spec: Partial<Allocation["spec"]> = {}, status = {}) =>
  sample(Allocation, { metadata: { name: "one" }, spec: { type: "thing", amounts: { storage }, ...spec }, status });
const outcome = (allocation: Allocation, now = NOW, others: Resource[] = [...POOL, TYPE]) =>
  decide(allocation, clusterWith(...others, allocation), now, () => 0);
const held = outcome(asking("15Gi")).status;

test("a hold asks for a pass at its end, and a leader that comes later ends it", () => {
  expect(outcome(asking("15Gi", {}, held), NOW + minutes(5)).again).toBe(minutes(10));
  expect(outcome(asking("15Gi", {}, held), NOW + minutes(60)).status).toEqual({ phase: "Expired" });
});

test("a commit that was stored while no leader ran still counts", () => {
  const { status } = outcome(asking("15Gi", { state: "Committed" }, held), NOW + minutes(60));
  expect(status).toMatchObject({ phase: "Committed", expiresAt: undefined });
  expect(status).not.toHaveProperty("instances");
});

test("a resize does not lengthen a hold", () => {
  const { status } = outcome(asking("16Gi", {}, held), NOW + minutes(5));
  expect(status).toMatchObject({ amounts: { storage: "16Gi" }, expiresAt: held?.expiresAt });
});

test("without its type it keeps what it has, and cannot be resized", () => {
  expect(outcome(asking("15Gi", {}, held), NOW, POOL).verdict?.reason).toBe("Held");
  expect(outcome(asking("16Gi", {}, held), NOW, POOL).verdict?.reason).toBe("ResizeRefused");
});

test("a Ceph Pool gives nothing to a namespace that it is closed to", () => {
  const closed = fast({ namespaceSelector: { matchLabels: { team: "other" } } });
  expect(outcome(asking("1Gi"), NOW, [...POOL, TYPE, closed]).verdict?.reason).toBe("NoRoom");
});

test.each([
  [{}, { cause: "Space", free: 5 * Gi }],
  [{ overcommit: { storage: 1.6 } }, { cause: "Space", free: Gi }],
  [{ closed: true }, { cause: "Closed" }],
])("beside an Allocation in a Ceph Pool whose provider has %j, a disk meets %j", (spec, refusal) => {
  const { fleet } = booksOf(clusterWith(fast(), provider("pool.fast", spec), asking("15Gi", {}, held)));
  const disks = [{ id: "disk", pool: "fast", shared: true, size: 6 * Gi }];
  expect(fleet.refuseClaim({ id: "volume", disks })).toMatchObject(refusal);
});
