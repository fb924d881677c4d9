import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../runtime/installation.ts";
import { succeed } from "./support/command.ts";
import { alertRules, MONITORING } from "./support/prometheus.ts";

const promtool = (...args: string[]) => succeed(["promtool", ...args], { cwd: MONITORING });

test("promtool accepts the rules and the configuration, and the rules pass their tests", async () => {
  expect(await promtool("check", "rules", "--lint-fatal", "alerts.yml")).toContain("SUCCESS");
  expect(await promtool("check", "config", "--syntax-only", "prometheus.yml")).toContain("SUCCESS");
  expect(await promtool("test", "rules", "alerts.test.yml")).toContain("SUCCESS");
});

test("each alert has a test in which it fires", async () => {
  type Tests = { tests: { alert_rule_test: { alertname: string; exp_alerts?: object[] }[] }[] };
  const { tests }: Tests = parse(await readFile(join(MONITORING, "alerts.test.yml"), "utf8"));
  const firing = tests.flatMap((one) => one.alert_rule_test).filter(({ exp_alerts }) => exp_alerts?.length);
  const alerts = (await alertRules()).map(({ alert }) => alert);
  expect(new Set(firing.map(({ alertname }) => alertname))).toEqual(new Set(alerts));
});

test("each alert points to a heading with a paragraph, and each of those has an alert", async () => {
  const page = await readFile(join(packageRoot, "docs/alerts.md"), "utf8");
  const anchors = [...page.matchAll(/^### (\w+)\n\n[^#\n]/gm)].map(([, heading]) => `docs/alerts.md#${heading}`);
  const runbooks = (await alertRules()).map(({ annotations }) => annotations.runbook);
  expect(runbooks).toEqual(anchors.map((anchor) => anchor.toLowerCase()));
});
