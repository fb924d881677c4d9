import { readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const LABS = ["none", "single", "multi", "ceph"] as const;

function labOf({ moduleId }: TestSpecification): (typeof LABS)[number] {
  if (moduleId.endsWith(".ceph.test.ts")) return "ceph";
  if (moduleId.endsWith(".multi.test.ts")) return "multi";
  return /\bsharedLab\b/.test(readFileSync(moduleId, "utf8")) ? "single" : "none";
}

/** Keeps the files of one shared lab together, so that it starts once. `--shard=N/4` runs those of the Nth in LABS. */
class ByLab extends BaseSequencer {
  override async shard(files: TestSpecification[]) {
    return files.filter((file) => LABS.indexOf(labOf(file)) + 1 === this.ctx.config.shard?.index);
  }

  override async sort(files: TestSpecification[]) {
    return files.toSorted(
      (a, b) => LABS.indexOf(labOf(a)) - LABS.indexOf(labOf(b)) || a.moduleId.localeCompare(b.moduleId),
    );
  }
}

/** What takes minutes for each test. `make test-long` runs these. */
const LONG = "e2e/*.long.*";

const endToEnd = {
  globalSetup: ["e2e/support/global-setup.ts"],
  // Two cores carry one lab at a time. The limits only end a hang; no test measures speed.
  fileParallelism: false,
  testTimeout: 300_000,
  hookTimeout: 300_000,
  expect: { poll: { timeout: 120_000, interval: 200 } },
};

export default defineConfig({
  test: {
    sequence: { sequencer: ByLab },
    projects: [
      {
        test: {
          name: "unit",
          include: ["**/*.test.ts"],
          exclude: ["e2e", "node_modules", "dist", ".*"],
          // Importing the kinds anew for each file would take longer than all the tests.
          isolate: false,
          testTimeout: 60_000,
        },
      },
      { test: { ...endToEnd, name: "e2e", include: ["e2e/**/*.test.ts"], exclude: [LONG] } },
      { test: { ...endToEnd, name: "long", include: [LONG] } },
    ],
  },
});
