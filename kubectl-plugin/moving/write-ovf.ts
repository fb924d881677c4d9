import { create } from "xmlbuilder2";
import { Mi } from "../../resources/values/size.ts";
import { RESOURCE } from "./ovf-hardware.ts";
import type { SourceMachine } from "./source.ts";

const CIM = "http://schemas.dmtf.org/wbem/wscim/1/cim-schema/2";
const OVF = "http://schemas.dmtf.org/ovf/envelope/1";
const STREAM_VMDK = "http://www.vmware.com/interfaces/specifications/vmdk.html#streamOptimized";

type Values = Record<string, string | number | boolean | undefined>;

/** Other readers skip what is not required, and Skerry gets the same VM back by those of its own. */
const settings = (prefix: "vmw" | "skerry", values: Values) => ({
  [`${prefix}:Config`]: Object.entries(values).flatMap(([key, value]) => {
    const name = prefix === "vmw" ? key : `${prefix}.${key}`;
    return value ? [{ "@ovf:required": false, [`@${prefix}:key`]: name, [`@${prefix}:value`]: value }] : [];
  }),
});

/** The schema wants an item's elements in the order of the alphabet. */
const item = (values: Values, more: object = {}) => ({
  ...Object.fromEntries(
    Object.entries(values)
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([key, value]) => [`rasd:${key}`, value]),
  ),
  ...more,
});

/**
 * An OVF 1.1 descriptor. Disks are on SATA and cards are Intel's, which every hypervisor has and every guest drives.
 * Each disk's `file.declaredBytes` is the size of its VMDK.
 */
export function writeOvf(machine: Omit<SourceMachine, "dropped" | "obstacles">): string {
  const { name, description, cpus, cpu, disks, cards, firmware, secureBoot, tpm, hyperV } = machine;
  const { cores = cpus, threads = 1 } = cpu?.topology ?? {};
  const controller = 3;
  const items = [
    item(
      {
        InstanceID: 1,
        ResourceType: RESOURCE.cpu,
        ElementName: "CPUs",
        AllocationUnits: "hertz * 10^6",
        VirtualQuantity: cpus,
      },
      {
        "vmw:CoresPerSocket": { "@ovf:required": false, "#": cores * threads },
        ...settings("skerry", { model: cpu?.model, threads: threads > 1 && threads }),
      },
    ),
    item({
      InstanceID: 2,
      ResourceType: RESOURCE.memory,
      ElementName: "Memory",
      AllocationUnits: "byte * 2^20",
      VirtualQuantity: machine.memoryBytes / Mi,
    }),
    item({
      InstanceID: controller,
      ResourceType: RESOURCE.otherStorage,
      ResourceSubType: "vmware.sata.ahci",
      ElementName: "SATA controller",
      Address: 0,
    }),
    ...disks.map(({ name, bus, boot }, at) =>
      item(
        {
          InstanceID: 100 + at,
          ResourceType: RESOURCE.disk,
          ElementName: name,
          HostResource: `ovf:/disk/disk${at}`,
          Parent: controller,
          AddressOnParent: at,
        },
        settings("skerry", { name, bus, boot }),
      ),
    ),
    ...cards.map(({ network, mac, model, boot }, at) =>
      item(
        {
          InstanceID: 200 + at,
          ResourceType: RESOURCE.card,
          ResourceSubType: "E1000",
          ElementName: `ethernet${at}`,
          Connection: network,
          Address: mac,
          AddressOnParent: 7 + at,
          AutomaticAllocation: true,
        },
        settings("skerry", { model, boot }),
      ),
    ),
  ];
  const envelope = {
    "@xmlns": OVF,
    "@xmlns:ovf": OVF,
    "@xmlns:rasd": `${CIM}/CIM_ResourceAllocationSettingData`,
    "@xmlns:vssd": `${CIM}/CIM_VirtualSystemSettingData`,
    "@xmlns:vmw": "http://www.vmware.com/schema/ovf",
    "@xmlns:skerry": "https://skerry.dev/ovf/v1",
    References: {
      File: disks.map(({ file }, at) => ({
        "@ovf:id": `file${at}`,
        "@ovf:href": file?.name,
        "@ovf:size": file?.declaredBytes,
      })),
    },
    DiskSection: {
      Info: "Disks",
      Disk: disks.map(({ capacityBytes }, at) => ({
        "@ovf:diskId": `disk${at}`,
        "@ovf:fileRef": `file${at}`,
        "@ovf:capacity": capacityBytes,
        "@ovf:capacityAllocationUnits": "byte",
        "@ovf:format": STREAM_VMDK,
      })),
    },
    NetworkSection: {
      Info: "Networks",
      Network: [...new Set(cards.map(({ network }) => network))].map((one) => ({ "@ovf:name": one, Description: one })),
    },
    VirtualSystem: {
      "@ovf:id": name,
      Info: "A virtual machine",
      Name: name,
      // 102 is CIM's number for any system of 64 bits.
      OperatingSystemSection: { "@ovf:id": 102, "@vmw:osType": "otherGuest64", Info: "The guest's system" },
      VirtualHardwareSection: {
        Info: "Hardware",
        System: {
          "vssd:ElementName": "Virtual Hardware Family",
          "vssd:InstanceID": 0,
          "vssd:VirtualSystemIdentifier": name,
          "vssd:VirtualSystemType": "vmx-13",
        },
        Item: items,
        ...settings("vmw", { firmware, "bootOptions.efiSecureBootEnabled": secureBoot }),
        ...settings("skerry", { tpm, hyperV }),
      },
      // The builder decodes entities as it reads, and as it writes it lets whatever looks like one through.
      AnnotationSection: description && { Info: "Notes", Annotation: description.replaceAll("&", "&amp;amp;") },
    },
  };
  const plain = JSON.parse(JSON.stringify({ Envelope: envelope }, (_key, value) => (value === "" ? undefined : value)));
  return `${create({ version: "1.0", encoding: "UTF-8" }, plain).end({ prettyPrint: true })}\n`;
}
