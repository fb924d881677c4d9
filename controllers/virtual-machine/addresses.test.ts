import { expect, test } from "vitest";
import type { Resource } from "../../resources/definition/metadata.ts";
import { assignCards } from "./addresses.ts";
import { clusterWith, sampleNetwork, sampleRun, sampleVm, type VmParts } from "./samples.ts";

type Cards = NonNullable<VmParts["spec"]>["interfaces"];

const MAC = "02:00:00:00:00:aa";
const FIRST = "10.0.0.2";
const SECOND = "10.0.0.3";
const assigned = (address: string) => ({ interfaces: [{ network: "default", mac: MAC, addresses: [address] }] });
const other = (parts: VmParts) => sampleVm({ ...parts, metadata: { name: "db", ...parts.metadata } });
const holder = other({ status: assigned(FIRST) });

function assign(parts: VmParts, ...objects: Resource[]) {
  const vm = sampleVm(parts);
  return assignCards(vm, undefined, clusterWith(vm, ...objects));
}

test.each<[string, Cards, Resource[], object]>([
  ["the first address after the gateway is given first", [{}], [], [{ address: FIRST }]],
  ["two cards get two addresses", [{}, {}], [], [{ address: FIRST }, { address: SECOND }]],
  [
    "a declared address is not given to an earlier card",
    [{}, { address: FIRST }],
    [],
    [{ address: SECOND }, { address: FIRST }],
  ],
  ["a declared MAC is used, in lower case", [{ mac: MAC.toUpperCase() }], [], [{ mac: MAC }]],
  ["the address of a VM without a run stays its own", [{}], [holder], [{ address: SECOND }]],
  ["so does that of a run which its VM does not show yet", [{}], [sampleRun(other({}))], [{ address: SECOND }]],
  [
    "an address that another VM asks for is kept for it",
    [{}],
    [other({ spec: { interfaces: [{ address: FIRST }] } })],
    [{ address: SECOND }],
  ],
  ["another's address is refused", [{ address: FIRST }], [holder], { reason: "AddressInUse" }],
  ["another's MAC is refused", [{ mac: MAC.toUpperCase() }], [holder], { reason: "AddressInUse" }],
  ["the gateway is refused", [{ address: "10.0.0.1" }], [], { reason: "AddressOutOfRange" }],
  ["the broadcast address is refused", [{ address: "10.0.0.255" }], [], { reason: "AddressOutOfRange" }],
  ["a full network says so", [{}], [sampleNetwork("10.0.0.0/30"), holder], { reason: "NetworkFull" }],
])("%s", (_, interfaces, objects, expected) => {
  expect(assign({ spec: { interfaces } }, ...objects)).toMatchObject(expected);
});

test("a card keeps what it had, also when a lower address has come free", () => {
  const kept = [{ mac: MAC, address: "10.0.0.99" }];
  expect(assign({ status: assigned("10.0.0.99") })).toMatchObject(kept);
  const last = sampleRun(sampleVm({ spec: { interfaces: kept } }));
  expect(assignCards(sampleVm(), last, clusterWith(last))).toMatchObject(kept);
});

test("a drawn MAC is the same each time, and differs from card to card and from VM to VM", () => {
  const macs = (name: string) =>
    sampleRun(sampleVm({ metadata: { name }, spec: { interfaces: [{}, {}] } })).spec.machine.interfaces.map(
      ({ mac }) => mac,
    );
  expect(macs("web")).toEqual(macs("web"));
  expect(new Set([...macs("web"), ...macs("db")]).size).toBe(4);
});

test("a refusal names the holder only within its own namespace", () => {
  const wish = { spec: { interfaces: [{ address: FIRST }] } };
  expect(assign(wish, holder)).toMatchObject({ message: expect.stringContaining("VirtualMachine db") });
  const stranger = other({ metadata: { namespace: "theirs" }, status: assigned(FIRST) });
  expect(assign(wish, stranger)).toMatchObject({ message: expect.not.stringMatching(/db|theirs/) });
});
