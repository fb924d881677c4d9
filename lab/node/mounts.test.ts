import { expect, test } from "vitest";
import { entriesHolding, hasVirtualization } from "./mounts.ts";

test("code under an emptied folder comes back together with the node_modules above it", () => {
  const paths = ["/var/lib/ci/node_modules/skerry", "/var/lib/ci/bin/node", "/run/user/1000/skerry"];
  expect(entriesHolding(paths)).toEqual(["/var/lib/ci", "/run/user"]);
});

test("code elsewhere needs no mount", () => {
  expect(entriesHolding(["/usr/bin/node", "/tmp/skerry", "/running/skerry"])).toEqual([]);
});

test.each([
  ["fpu vmx sse2", true],
  ["fpu svm", true],
  ["fpu svm_lock hypervisor", false],
])("a CPU with the flags %s can run KVM: %s", (flags, can) => {
  expect(hasVirtualization(`processor\t: 0\nflags\t\t: ${flags}\nbugs\t\t:\n`)).toBe(can);
});
