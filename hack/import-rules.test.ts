import { expect, test } from "vitest";
import { violations } from "./import-rules.ts";

test.each([
  ["agent/domains/start.ts", 'import { run } from "../../runtime/process.ts";'],
  ["agent/domains/start.ts", 'import { call } from "../libvirt/rpc.ts";'],
  ["cmd/up.ts", 'import { start } from "../apiserver/server.ts";'],
  ["apiserver/store/etcd.ts", 'import { Etcd3 } from "etcd3";'],
  ["console/main.tsx", 'import { pathOf } from "../runtime/api-paths.ts";'],
  ["placement/place.test.ts", 'import { test } from "vitest";'],
  ["resources/pool.ts", 'import { Value } from "@sinclair/typebox/value";\nconst day = new Date(instant);'],
  ["resources/pool.ts", '// import("node:fs") and Date.now() have no place here.'],
  ["e2e/up.test.ts", 'import { start } from "../cmd/up.ts";'],
])("%s may have: %s", (file, source) => {
  expect(violations(file, source)).toEqual([]);
});

test.each([
  ["agent/start.ts", 'import { place } from "../placement/place.ts";', "agent/ may import resources, runtime"],
  ["resources/a/b.ts", 'import type { Clock } from "../../runtime/clock.ts";', "may import no other folder"],
  ["runtime/a.ts", 'export * from "../agent/index.ts";', "imports agent/index.ts"],
  ["runtime/a.ts", 'import "../resources/../agent/index.ts";', "imports agent/index.ts"],
  ["lab/up.ts", 'const { up } = await import("../cmd/up.ts");', "imports cmd/up.ts"],
  ["cmd/up.ts", 'import { lab } from "../e2e/support/lab.ts";', "imports e2e/support/lab.ts"],
  ["console/main.ts", 'import { run } from "../runtime/process.ts";', "imports runtime/process.ts"],
  ["cmd/up.ts", 'import { Etcd3 } from "etcd3";', "only apiserver/ talks to etcd"],
  ["resources/pool.ts", 'import { readFile } from "node:fs/promises";', "resources/ does no I/O"],
  ["placement/place.ts", "const now = Date.now();", "uses Date.now, but placement/ is pure"],
  ["placement/place.ts", "const { DEBUG } = process.env;", "uses process.env"],
  ["resources/pool.ts", "const uid = randomUUID();", "uses randomUUID"],
  ["extras/a.ts", "", "extras/ has no rule"],
])("%s may not have: %s", (file, source, why) => {
  expect(violations(file, source)).toEqual([expect.stringContaining(why)]);
});

test("an import that spans lines is found, and reported with its file and line", () => {
  const source = '// A comment.\n\nimport {\n  a,\n  type B,\n} from "../controllers/all.ts";\n';
  expect(violations("agent/index.ts", source)).toEqual([expect.stringMatching(/^agent\/index\.ts:3: /)]);
});
