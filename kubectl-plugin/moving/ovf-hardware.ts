import type { Envelope } from "./ovf-envelope.ts";
import type { Element } from "./xml.ts";

/** The values of ResourceType in CIM_ResourceAllocationSettingData. */
export const RESOURCE = {
  cpu: 3,
  memory: 4,
  ide: 5,
  scsi: 6,
  card: 10,
  floppy: 14,
  cd: 15,
  dvd: 16,
  disk: 17,
  extent: 19,
  otherStorage: 20,
  logicalDisk: 31,
};

/** The value of a `<vmw:Config key value>` or `<vmw:ExtraConfig>`. Skerry's own exports use the same form. */
export const settingOf = (parent: Element, key: string): string | undefined =>
  settingsOf(parent)
    .findLast((one) => one.get("@key") === key)
    ?.get("@value");

export const settingsOf = (parent: Element): Element[] =>
  parent.children.filter((one) => one.is("Config", "ExtraConfig"));

/** One device. Items with one InstanceID describe it together, and a later one overrides an earlier. */
export class Device {
  readonly items: Element[];

  constructor(item: Element) {
    this.items = [item];
  }

  get(path: string): string | undefined {
    return this.items.map((item) => item.get(path)).findLast(Boolean);
  }

  setting(key: string): string | undefined {
    return this.items.map((item) => settingOf(item, key)).findLast(Boolean);
  }

  is(...types: number[]): boolean {
    return types.includes(Number(this.get("ResourceType")));
  }

  get subtype(): string {
    return this.get("ResourceSubType")?.toLowerCase() ?? "";
  }

  get label(): string {
    const name = ["ElementName", "Caption", "Description", "Device"].map((key) => this.get(key)).find(Boolean);
    return name ?? `the item of type ${this.get("ResourceType")}`;
  }
}

export function devicesIn(hardware: Element, envelope: Envelope): Device[] {
  const devices: Device[] = [];
  for (const item of hardware.children.filter((one) => one.is("Item", "StorageItem", "EthernetPortItem"))) {
    // A bound only says how far a user may change the device.
    if (!envelope.applies(item) || (item.get("@bound") ?? "normal") !== "normal") continue;
    // Files that were put together by hand give one InstanceID to several devices.
    const isPart = (device: Device) =>
      device.get("InstanceID") === item.get("InstanceID") &&
      [undefined, device.get("ResourceType")].includes(item.get("ResourceType")) &&
      [item, ...device.items].some((one) => one.get("@configuration"));
    if (!devices.find(isPart)?.items.push(item)) devices.push(new Device(item));
  }
  return devices;
}
