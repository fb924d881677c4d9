import { expect, test } from "vitest";
import { readDefinition } from "../domains/observe.ts";
import { elements, parseXml } from "../libvirt/xml.ts";
import { retarget } from "./retarget.ts";

const domain = `<domain type='kvm'>
  <description>file=&apos;/old/it&apos;s&apos; &amp;amp; &lt;nvram&gt;
  007 </description>
  <metadata><skerry:instance xmlns:skerry="https://skerry.dev/domain/v1" name="old" uid="1"/></metadata>
  <os><nvram>/old/vars</nvram></os>
  <devices>
    <disk type='file' device='disk'>
      <source file='/old/it&apos;s'/>
      <backingStore type='file'><source file='/old/base'/></backingStore>
      <target dev='vda'/>
    </disk>
  </devices>
</domain>`;
const paths = new Map([
  ["/old/it's", '/new/"a" & <b>'],
  ["/old/vars", "/new/vars"],
]);

test("a domain gets its new node's files and instance, and its text stays as it is", () => {
  expect(readDefinition(retarget(domain, paths, { name: "new", uid: "2" }))).toMatchObject({
    mark: "2",
    description: readDefinition(domain).description,
    files: ['/new/"a" & <b>', "/new/vars"],
  });
});

test("a domain with a file that does not come along is not moved", () => {
  expect(() => retarget(domain, new Map([...paths].slice(1)), { name: "new", uid: "2" })).toThrow(
    "none of its Volumes",
  );
});

test("a disk in Ceph gets the monitors and the user that the new node has now", () => {
  const source = `<source protocol='rbd' name='pool/image'>
    <host name='10.0.0.1'/><auth username='n1'><secret type='ceph' uuid='f'/></auth>
  </source>`;
  const xml = `<domain><os><nvram type='network'> ${source} </nvram></os><devices><disk>${source}</disk></devices></domain>`;
  const monitors = [{ address: "10.0.0.2" }, { address: "fd00::3", port: 3300 }];
  const moved = parseXml(retarget(xml, new Map(), { name: "new", uid: "2" }, { fsid: "f", user: "n2", monitors }));
  for (const path of ["domain/os/nvram/source", "domain/devices/disk/source"]) {
    expect(elements(moved, path)).toMatchObject([
      {
        "@name": "pool/image",
        host: [{ "@name": "10.0.0.2" }, { "@name": "fd00::3", "@port": "3300" }],
        auth: [{ "@username": "n2", secret: [{ "@uuid": "f" }] }],
      },
    ]);
  }
});

test("a macvtap goes onto the virtual function that is booked on the new node", () => {
  const card = "<interface type='direct'><source dev='vf1' mode='passthrough'/><target dev='vf1'/></interface>";
  const xml = retarget(`<domain><devices>${card}</devices></domain>`, new Map([["vf1", "vf5"]]), { name: "", uid: "" });
  expect(readDefinition(xml).devices).toMatchObject([{ backing: "vf5", tap: "vf1" }]);
});
