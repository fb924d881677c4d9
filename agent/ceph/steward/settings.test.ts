import { expect, test } from "vitest";
import { surveySample } from "../samples.ts";
import { planSettings } from "./settings.ts";

test("a setting that has a value is left as it is", () => {
  const [{ input = "" } = {}] = planSettings([{ name: "osd_heartbeat_grace", value: "30" }], surveySample(3));
  expect(input).toContain("osd_heartbeat_interval");
  expect(input).not.toMatch(/^osd_heartbeat_grace/m);
});

test.each([
  ["false", 0, true],
  ["false", 1, false],
  ["true", 0, false],
])("with scraping %s and %i objects, the manager's own pool is deleted: %s", (value, objects, deleted) => {
  const survey = surveySample(3);
  survey.usage.pools.push({ id: 2, name: "device_health_metrics", stats: { objects, stored: 0, max_avail: 0 } });
  const commands = planSettings([{ name: "mgr/devicehealth/enable_monitoring", value }], survey);
  expect(commands.some(({ prefix }) => prefix === "osd pool delete")).toBe(deleted);
});
