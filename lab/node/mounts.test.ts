import { expect, test } from "vitest";
import { entriesHolding } from "./mounts.ts";

test("code under an emptied folder comes back together with the node_modules above it", () => {
  const paths = ["/var/lib/ci/node_modules/skerry", "/var/lib/ci/bin/node", "/run/user/1000/skerry"];
  expect(entriesHolding(paths)).toEqual(["/var/lib/ci", "/run/user"]);
});

test("code elsewhere needs no mount", () => {
  expect(entriesHolding(["/usr/bin/node", "/tmp/skerry", "/running/skerry"])).toEqual([]);
});
