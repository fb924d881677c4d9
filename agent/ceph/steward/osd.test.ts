import { expect, test } from "vitest";
import type { OSD } from "../../../resources/osd.ts";
import { DELETED, groupOn, osdSample, surveySample } from "../samples.ts";
import { type OsdFacts, planOsd } from "./osd.ts";
import type { MapOsd, Survey } from "./survey.ts";

interface Case {
  nodes?: number;
  /** How Ceph has osd.0. Null: not at all. */
  entry?: Partial<MapOsd> | null;
  survey?: Partial<Survey>;
  facts?: Partial<OsdFacts>;
}

function plan(osd: OSD, { nodes = 3, entry = {}, survey, facts }: Case) {
  const seen = { ...surveySample(nodes), ...survey };
  seen.map.osds = seen.map.osds.flatMap((one) => (one.osd > 0 ? one : entry ? { ...one, ...entry } : []));
  const known = {
    key: "key",
    safeToDestroy: false,
    abandoned: false,
    nodeAbandoned: false,
    leaving: ["uuid-0"],
    ...facts,
  };
  const { status, commands = [] } = planOsd(osd, seen, known) ?? {};
  return { ...status, commands: commands.map(({ prefix }) => prefix) };
}

const deleted = (status?: Partial<OSD["status"]>) => osdSample(0, { metadata: DELETED, status });
const failed = deleted({ disk: { state: "Failed" } });
const emptied = deleted({ ceph: { generation: 1, id: 0, removal: "Empty" } });
const away = { up: 0, in: 0 } as const;
const degraded = { groups: [groupOn([1, 2], "active+undersized+degraded")] };
const down = { groups: [groupOn([1], "undersized+degraded+peered")] };
const held = (why: string) => ({ removal: "Held", problem: expect.stringContaining(why), commands: [] });

test.each<[string, OSD, Case, object]>([
  ["one that is as declared needs nothing", osdSample(0), {}, { commands: [] }],
  [
    "a refused disk gets no number",
    osdSample(0, { status: { disk: { state: "Refused" }, ceph: undefined } }),
    { entry: null },
    { commands: [] },
  ],
  [
    "a claimed disk gets a number",
    osdSample(0, { status: { disk: { state: "Claimed" }, ceph: undefined } }),
    { entry: null },
    { commands: ["osd new"] },
  ],
  [
    "one that Ceph has lost is not made anew",
    osdSample(0),
    { entry: null },
    { problem: expect.stringContaining("no longer has osd.0"), commands: [] },
  ],
  ["one that Ceph took out stays out while it is down", osdSample(0), { entry: away }, { commands: [] }],
  ["Out takes it out", osdSample(0, { spec: { state: "Out" } }), {}, { commands: ["osd out"] }],
  [
    "Out waits where it would stop a pool",
    osdSample(0, { spec: { state: "Out" } }),
    { nodes: 2 },
    { problem: expect.stringContaining("Pool fast"), commands: [] },
  ],
  ["a deleted one is taken out", deleted(), { nodes: 4 }, { removal: "Draining", commands: ["osd out"] }],
  ["a deleted one stays in while its copies have no other node", deleted(), {}, held("needs OSDs on 3")],
  [
    "two that are deleted together do not count on each other",
    deleted(),
    { nodes: 4, facts: { leaving: ["uuid-0", "uuid-1"] } },
    held("left with 2"),
  ],
  [
    "it is empty only on Ceph's word",
    deleted(),
    { nodes: 4, entry: { in: 0 }, survey: { groups: [groupOn([1, 2, 3])] } },
    { removal: "Draining" },
  ],
  [
    "being empty is recorded before it is purged",
    deleted(),
    { entry: { in: 0 }, facts: { safeToDestroy: true } },
    { removal: "Empty", commands: [] },
  ],
  [
    "one that comes back is taken in where a pool needs it",
    deleted(),
    { nodes: 1, entry: { in: 0 } },
    { commands: ["osd in"] },
  ],
  ["an empty one is purged", emptied, { entry: away }, { commands: ["osd purge"] }],
  ["one that is only down keeps its copy", deleted(), { entry: away, survey: degraded }, held("lacks a copy")],
  [
    "a dead disk goes while all data is served without it",
    failed,
    { entry: away, survey: degraded },
    { removal: "Empty" },
  ],
  ["a dead disk stays while some is not", failed, { entry: away, survey: down }, held("only copies")],
  ["a dead disk stays while the reports still count on it", failed, { entry: away }, held("down")],
  [
    "a dead disk stays while no manager tells where the data is",
    failed,
    { entry: away, survey: { groups: undefined } },
    { removal: "Draining" },
  ],
  [
    "an operator can give its data up",
    failed,
    { entry: away, survey: down, facts: { abandoned: true } },
    { removal: "Empty" },
  ],
])("%s", (_name, osd, circumstances, expected) => {
  expect(plan(osd, circumstances)).toMatchObject(expected);
});
