import { expect, test } from "vitest";
import { isReady, type Reconciled, ready, stalled, verdictOf } from "../resources/definition/conditions.ts";
import { statusAfter } from "./outcome.ts";

const fresh = {
  metadata: { generation: 3 },
  status: { observedGeneration: 0, conditions: [] },
} as unknown as Reconciled;
const after = (object: Reconciled, outcome: object, now: string) => ({
  ...object,
  status: statusAfter(object, outcome, now),
});
const summary = ({ status }: Reconciled) =>
  status.conditions.map(({ type, status, lastTransitionTime }) => `${type} ${status} ${lastTransitionTime}`);

test("a verdict becomes three conditions, and marks the generation as observed", () => {
  const verdict = stalled("NoRoom", "add a node");
  const judged = after(fresh, { verdict }, "noon");
  expect(summary(judged)).toEqual(["Ready False noon", "Reconciling False noon", "Stalled True noon"]);
  expect([verdictOf(judged), judged.status.observedGeneration]).toEqual([verdict, 3]);
});

test("only a condition that flips gets a new time, so the same verdict later is no change", () => {
  const judged = after(fresh, { verdict: stalled("NoRoom", "") }, "noon");
  expect(after(judged, { verdict: stalled("NoRoom", "") }, "dusk")).toEqual(judged);
  const mended = after(judged, { verdict: ready("Running") }, "dusk");
  expect(summary(mended)).toEqual(["Ready True dusk", "Reconciling False noon", "Stalled False dusk"]);
});

test("an outcome without a verdict claims no new generation, so an edited object is not ready", () => {
  const settled = after(fresh, { verdict: ready("Running") }, "noon");
  const edited = { ...settled, metadata: { ...settled.metadata, generation: 4 } };
  expect([isReady(settled), isReady(after(edited, { status: { node: "n1" } }, "dusk"))]).toEqual([true, false]);
});

test("fields of other writers stay, and an undefined one is removed", () => {
  const written = after(fresh, { status: { mine: 1, theirs: 2 } }, "noon");
  expect(after(written, { status: { mine: undefined } }, "dusk").status).toStrictEqual({ ...fresh.status, theirs: 2 });
});
