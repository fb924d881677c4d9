import { expect, test } from "vitest";
import { run } from "../../runtime/process.ts";
import { elements, parseXml, valueAt } from "../libvirt/xml.ts";
import { bridgeName } from "../networks/links.ts";
import { readDefinition } from "./observe.ts";
import { renderDomain, type Setting } from "./render.ts";
import { type InstanceParts, sampleInstance } from "./samples.ts";

type Spec = NonNullable<InstanceParts["spec"]>;
type Machine = NonNullable<Spec["machine"]>;

const paths = new Map(["a", "b", "c", "d", "vars"].map((name) => [name, `/R&D/&x;/"${name}"`]));
const render = (spec: Spec, virtualization: Setting["virtualization"] = "KVM") =>
  renderDomain(sampleInstance({ spec }), { virtualization, logFile: "/log", paths });

const disks: Machine["disks"] = [
  { name: "a", volume: "a", type: "Disk", bus: "virtio" },
  { name: "b", volume: "b", type: "Disk", bus: "scsi" },
  { name: "c", volume: "c", type: "Disk", bus: "virtio" },
  { name: "cd", type: "CDROM", bus: "sata" },
];
const interfaces = ["01", "02"].map((end) => ({ network: "lan", mac: `02:00:00:00:00:${end}` }));

test.each<[Setting["virtualization"], Machine, string, string | undefined]>([
  ["KVM", {}, "@type", "kvm"],
  ["Emulation", {}, "@type", "qemu"],
  ["KVM", {}, "cpu/@mode", "host-model"],
  ["Emulation", {}, "cpu/model/#text", "qemu64"],
  ["KVM", { cpu: { model: "host-passthrough" } }, "cpu/@mode", "host-passthrough"],
  ["Emulation", { cpu: { model: "host-passthrough" } }, "cpu/@mode", "maximum"],
  ["KVM", { cpu: { model: "Nehalem" } }, "cpu/model/@fallback", "forbid"],
  ["KVM", { cpus: 4 }, "cpu/topology/@cores", "4"],
  ["KVM", { cpus: 4, cpu: { topology: { sockets: 2, threads: 2 } } }, "cpu/topology/@threads", "2"],
  ["KVM", { memory: "2Gi" }, "memory/#text", "2048"],
  ["KVM", {}, "os/loader/@type", undefined],
  ["KVM", { firmware: "efi", firmwareVolume: "vars" }, "os/nvram/#text", paths.get("vars")],
  ["KVM", { firmware: "efi", firmwareVolume: "vars", secureBoot: true }, "os/loader/@secure", "yes"],
  ["KVM", { hyperV: true }, "features/hyperv/stimer/@state", "on"],
  ["KVM", { hyperV: true }, "clock/timer/@name", "hypervclock"],
  ["Emulation", { hyperV: true }, "features/hyperv/@mode", undefined],
  ["KVM", {}, "on_crash/#text", "destroy"],
])("with %s and %j, %s is %s", (virtualization, machine, path, value) => {
  expect(valueAt(parseXml(render({ machine }, virtualization)), `domain/${path}`)).toBe(value);
});

test("devices keep their declared order on each bus, and are read back as they were written", () => {
  const { name, mark, devices } = readDefinition(render({ machine: { disks, interfaces } }));
  expect([name, mark]).toEqual(["default_web", sampleInstance().metadata.uid]);
  expect(devices.map(({ id, kind, backing }) => [id, kind, backing])).toEqual([
    ["vda", "disk", paths.get("a")],
    ["sda", "disk", paths.get("b")],
    ["vdb", "disk", paths.get("c")],
    ["sdb", "cdrom", undefined],
    ...interfaces.map(({ mac }) => [mac, "interface", bridgeName("lan")]),
  ]);
});

test.each([
  [undefined, "1 2 3 4 - -", "no no"],
  [["cd", "a"], "2 - - 1 - -", "no no"],
  [["network:lan", "c"], "- - 2 - 1 -", "- no"],
])("the boot order %j numbers the devices %s, and only a card that boots has its ROM", (bootOrder, order, roms) => {
  const domain = parseXml(render({ machine: { disks, interfaces, bootOrder } }));
  const each = (kinds: string[], path: string) =>
    kinds.flatMap((kind) => elements(domain, `domain/devices/${kind}`).map((one) => valueAt(one, path) ?? "-"));
  expect(each(["disk", "interface"], "boot/@order").join(" ")).toBe(order);
  expect(each(["interface"], "rom/@enabled").join(" ")).toBe(roms);
});

test.each([
  "R&D",
  "&amp;",
  "&amp;amp;lt;",
  "&x;",
  "&#65;&#x41;",
  "</description><name>",
  `"'`,
  "]]>",
  " é🙂\t\n",
  "007",
])("the description %j is read back as it was written", (description) => {
  const xml = render({ description });
  expect(xml).not.toMatch(/&(?!amp;|lt;|gt;|quot;)/);
  expect(readDefinition(xml).description).toBe(description);
});

test("virtual functions, as macvtap and as host device, fit libvirt's schema and are read back", async () => {
  const pci = "0000:3b:0a.1";
  const cards = [{ pci, link: "vf1", vlan: 7 }, { pci, vlan: 7 }, { pci }].map((virtualFunction, index) => ({
    network: `fast${index}`,
    mac: `02:00:00:00:00:0${index}`,
    virtualFunction,
  }));
  const xml = render({ machine: { interfaces: cards, bootOrder: ["network:fast2"] } });
  await run("xmllint", ["--noout", "--relaxng", "/usr/share/libvirt/schemas/domain.rng", "-"], { input: xml });
  const address = { "@domain": "0x0000", "@bus": "0x3b", "@slot": "0x0a", "@function": "0x1" };
  const vlan = [{ tag: [{ "@id": "7" }] }];
  expect(elements(parseXml(xml), "domain/devices/interface")).toMatchObject([
    { "@type": "direct", source: [{ "@dev": "vf1", "@mode": "passthrough" }], vlan },
    { "@type": "hostdev", "@managed": "yes", source: [{ address: [address] }], vlan },
    { "@type": "hostdev" },
  ]);
  expect(readDefinition(xml).devices.map(({ backing }) => backing)).toEqual(["vf1", undefined, undefined]);
});
