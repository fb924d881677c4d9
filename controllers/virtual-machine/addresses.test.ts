import { expect, test } from "vitest";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { Network } from "../../resources/network.ts";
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

const [sample, V6] = [sampleNetwork(), { cidr: "fd00::/126", gateway: "fd00::1" }];
const networkWith = (status: Partial<Network["status"]>) => ({ ...sample, status: { ...sample.status, ...status } });
const dual = networkWith({ ipv6: V6 });
const reserving = networkWith({ reservations: [{ address: FIRST, mac: MAC, name: "printer" }] });
const holder6 = other({ status: assigned("fd00::2") });
const refusal = (reason: string, words: string) => ({ reason, message: expect.stringContaining(words) });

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
  ["a full network names who fills it", [{}], [sampleNetwork("10.0.0.0/30"), holder], refusal("NetworkFull", "to db")],
  ["both families are given", [{}], [dual, holder6], [{ address: FIRST, ipv6Address: "fd00::3" }]],
  ["one full family is enough to wait", [{}, {}], [dual, holder6], refusal("NetworkFull", V6.cidr)],
  ["another's IPv6 address is refused", [{ ipv6Address: "fd00::2" }], [dual, holder6], refusal("AddressInUse", "db")],
  ["so is one outside the range", [{ ipv6Address: "fd00::4" }], [dual], refusal("AddressOutOfRange", V6.cidr)],
  ["and one where there is no IPv6", [{ ipv6Address: "fd00::2" }], [], refusal("AddressOutOfRange", "no ipv6")],
  ["a reserved address is passed over", [{}], [reserving], [{ address: SECOND }]],
  ["a reserved address is refused", [{ address: FIRST }], [reserving], refusal("AddressInUse", "reservation printer")],
  ["a reserved MAC is refused", [{ mac: MAC }], [reserving], refusal("AddressInUse", "reservation printer")],
  ["a gateway's MAC is refused", [{ mac: "52:54:02:00:00:01" }], [], refusal("AddressInUse", "gateways")],
  [
    "addresses are chosen from the ranges in their order, and a fixed one may lie outside them",
    [{}, {}, { address: FIRST }],
    [networkWith({ ranges: ["10.0.0.90", "10.0.0.80"].map((one) => ({ start: one, end: one })) })],
    [{ address: "10.0.0.90" }, { address: "10.0.0.80" }, { address: FIRST }],
  ],
])("%s", (_, interfaces, objects, expected) => {
  expect(assign({ spec: { interfaces } }, ...objects)).toMatchObject(expected);
});

test("a card keeps what it had, also when a lower address has come free", () => {
  const kept = [{ mac: MAC, address: "10.0.0.99" }];
  expect(assign({ status: assigned("10.0.0.99") })).toMatchObject(kept);
  const last = sampleRun(sampleVm({ spec: { interfaces: kept } }));
  expect(assignCards(sampleVm(), last, clusterWith(last))).toMatchObject(kept);
});

test("a card keeps an address that is reserved later, and gains one of a family that is added", () => {
  const reserved = {
    ...dual,
    spec: { ...dual.spec, ipv4: { cidr: "10.0.0.0/24", reservations: [{ address: FIRST }] } },
  };
  expect(assign({ status: assigned(FIRST) }, reserved)).toMatchObject([{ address: FIRST, ipv6Address: "fd00::2" }]);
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

const OTHER_MAC = "02:00:00:00:00:bb";
const isNew = expect.stringMatching(/^52:54:01/);

test.each<[string, Cards, unknown[]]>([
  ["the first is removed", [{ address: SECOND }], [OTHER_MAC]],
  ["the first gets another address", [{ address: "10.0.0.9" }, {}], [MAC, OTHER_MAC]],
  ["one with a fixed address is put first", [{ address: "10.0.0.9" }, {}, {}], [isNew, MAC, OTHER_MAC]],
])("a stopped VM's cards keep their MACs when %s", (_edit, interfaces, macs) => {
  const had = [...assigned(FIRST).interfaces, { network: "default", mac: OTHER_MAC, addresses: [SECOND] }];
  expect(assign({ spec: { interfaces }, status: { interfaces: had } })).toMatchObject(macs.map((mac) => ({ mac })));
});
