import { expect, test } from "vitest";
import type { Pool } from "../../../resources/pool.ts";
import { DELETED, groupOn, surveySample } from "../samples.ts";
import { type PoolFacts, planPool } from "./pool.ts";
import type { MapPool, Survey } from "./survey.ts";

const made = { ceph: { generation: 1, id: 1 } };

function plan(status: Partial<Pool["status"]>, survey: Survey, facts: Partial<PoolFacts> = {}) {
  const metadata = { name: "fast", generation: 1, ...(status.emptied && DELETED) };
  const pool = { metadata, spec: { type: "Ceph", replicas: 3, minReplicas: 2 }, status } as Pool;
  const { status: report, commands } = planPool(pool, survey, { nodes: 3, strangers: [], ...facts });
  const told = commands.map(({ prefix, size, var: setting, val }) =>
    setting ? `${setting}=${val}` : `${prefix} ${size ?? ""}`.trim(),
  );
  return { ...report, told };
}

function surveyWith(nodes: number, pool: Partial<MapPool> | null): Survey {
  const survey = surveySample(nodes);
  survey.map.pools = survey.map.pools.flatMap((one) => (pool ? { ...one, ...pool } : []));
  return survey;
}

test("a pool is made with as many copies as there are nodes for, but with one only in a cluster of one", () => {
  expect(plan({}, surveyWith(4, null)).told).toEqual(["osd pool create 3"]);
  expect(plan({}, surveyWith(2, null)).told).toEqual(["osd pool create 2"]);
  expect(plan({}, surveyWith(1, null), { nodes: 1 }).told).toEqual(["osd pool create 1"]);
  expect(plan({}, surveyWith(1, null))).toMatchObject({ problem: expect.stringContaining("on 2 nodes"), told: [] });
});

test("copies are added as nodes come, and are needed only once they are made", () => {
  const single = { groups: [groupOn([0])] };
  expect(plan(made, { ...surveyWith(3, { size: 1, min_size: 1 }), ...single }).told).toEqual(["size=3", "min_size=1"]);
  expect(plan(made, { ...surveyWith(3, { min_size: 1 }), ...single }).told).toEqual([]);
  expect(plan(made, surveyWith(3, { min_size: 1 })).told).toEqual(["min_size=2"]);
});

test("no copy is given up because nodes have gone", () => {
  expect(plan(made, surveyWith(1, { size: 3, min_size: 2 })).told).toEqual([]);
});

test("a pool that Ceph has lost is not made anew, and one that another made is neither used nor deleted", () => {
  expect(plan(made, surveyWith(3, null))).toMatchObject({ problem: expect.stringContaining("no longer"), told: [] });
  expect(plan({}, surveyWith(3, {}))).toMatchObject({ problem: expect.stringContaining("did not make"), told: [] });
  expect(plan({ ...made, emptied: true }, surveyWith(3, { pool: 7 }))).toMatchObject({
    ceph: { removed: true },
    told: [],
  });
});

test("a pool is deleted only when it is known to hold no image of another's", () => {
  const emptied = { ...made, emptied: true };
  expect(plan(emptied, surveySample(3)).told).toEqual(["nodelete=false", "osd pool delete"]);
  expect(plan(emptied, surveySample(3), { strangers: ["theirs"] }).told).toEqual([]);
  expect(plan(emptied, surveySample(3), { strangers: undefined }).told).toEqual([]);
});
