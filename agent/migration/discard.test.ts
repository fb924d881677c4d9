import { mkdir, mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Pool } from "../../resources/pool.ts";
import { fixedView, sample, uidOf } from "../../runtime/fixed-view.ts";
import { sampleInstance } from "../domains/samples.ts";
import { filesOnDisk } from "../own-files.ts";
import { arrivalFile, makeFolder } from "../storage/local-pool.ts";
import { discardCopies } from "./discard.ts";

test("a move that is abandoned before its files are on record leaves no folder behind", async () => {
  const dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  const pool = join(dir, "pools/default");
  await mkdir(join(pool, "another"), { recursive: true });
  const volume = { name: "web.root", uid: uidOf("root"), pool: "default", firmware: false };
  const instance = sampleInstance({
    spec: {
      arrival: {
        stage: "Abandoned",
        migration: { name: "move", uid: uidOf("move") },
        fromNode: "n2",
        fromInstance: "web-0",
        live: true,
        port: 19152,
        books: { cpus: 1, memory: 2 ** 27 },
        volumes: [volume],
      },
    },
  });
  await makeFolder(arrivalFile(pool, volume, instance));

  const mirror = fixedView([sample(Pool, { metadata: { name: "default" }, spec: { type: "Local" } })]);
  expect(await discardCopies(instance, { mirror, dir, files: filesOnDisk })).toBe(true);
  expect(await readdir(pool)).toEqual(["another"]);
});
