import { expect, test } from "vitest";
import { corrections, divertedDisk } from "./drift.ts";
import type { Definition } from "./observe.ts";

const disk = { id: "vda", kind: "disk", backing: "/root.qcow2", element: {} } as const;
const cd = { id: "sda", kind: "cdrom", backing: "/cd.qcow2", element: {} } as const;
const card = { id: "02:00:00:00:00:01", kind: "interface", backing: "lan", element: {} } as const;
const wanted = [disk, cd, card];

test.each<[string, Definition["devices"], string[]]>([
  ["the same devices in another order need nothing", [card, cd, disk], []],
  ["a missing disk is attached", [cd, card], ["attachDevice vda /root.qcow2"]],
  ["an extra disk is detached", [...wanted, { ...disk, id: "vdz" }], ["detachDevice vdz /root.qcow2"]],
  ["an ejected CD is put back", [disk, { ...cd, backing: undefined }, card], ["updateDevice sda /cd.qcow2"]],
  ["a card on another bridge is moved", [disk, cd, { ...card, backing: "wan" }], [`updateDevice ${card.id} lan`]],
  ["a link that is down is put up", [disk, cd, { ...card, linkDown: true }], [`updateDevice ${card.id} lan`]],
  [
    "a stranger goes before the device that it replaced comes back",
    [disk, cd, { ...card, id: "other" }],
    ["detachDevice other lan", `attachDevice ${card.id} lan`],
  ],
  ["a disk that writes to another file is left alone", [{ ...disk, backing: "/overlay" }, cd, card], []],
])("%s", (_, found, expected) => {
  const changes = corrections(wanted, found);
  expect(changes.map(({ change, device }) => `${change} ${device.id} ${device.backing}`)).toEqual(expected);
});

test("only a declared disk on another file counts as diverted", () => {
  const diverted = { ...disk, backing: "/overlay" };
  expect(divertedDisk(wanted, [cd, diverted])).toBe(diverted);
  expect(divertedDisk(wanted, [disk, { ...diverted, id: "vdz" }, { ...cd, backing: "/other" }])).toBeUndefined();
});

test("a disk is plugged in with its place in the boot order, unless another has that", () => {
  const next = { ...disk, id: "vdb", boot: "2", element: { disk: { boot: { "@order": 2 } } } };
  const plugged = (boot: string) => corrections([disk, next], [{ ...disk, boot }])[0]?.device.element;
  expect([plugged("1"), plugged("2")]).toEqual([next.element, { disk: {} }]);
});
