// What all the systems of an OVF share. DMTF's DSP0243 describes versions 1 and 2; VMware's 0.9 differs mostly in names.
import { countOf } from "./source.ts";
import type { Element } from "./xml.ts";

/** Version 0.9 and oVirt write `<Section xsi:type="ovf:DiskSection_Type">` for `<DiskSection>`. */
export const kindOf = (element: Element): string =>
  (element.is("Section", "Content") && /(\w+)_Type$/.exec(element.get("@type") ?? "")?.[1]) || element.name;

export const sections = (parent: Element, kind: string): Element[] =>
  parent.children.filter((child) => kindOf(child) === kind);

export class Envelope {
  readonly root: Element;
  readonly files: Element[];
  readonly disks: Element[];
  /** The chosen one of the configurations, where there are any. */
  readonly configuration: string | undefined;
  readonly configurations: string[];

  constructor(root: Element, wanted: string | undefined) {
    this.root = root;
    this.files = root.all("References/File");
    this.disks = sections(root, "DiskSection").flatMap((section) => section.all("Disk"));
    const offered = sections(root, "DeploymentOptionSection").flatMap((section) => section.all("Configuration"));
    this.configurations = offered.flatMap((one) => one.get("@id") ?? []);
    if (wanted && !this.configurations.includes(wanted)) {
      throw new Error(`it has no configuration ${wanted}; it has ${this.configurations.join(", ") || "none"}`);
    }
    this.configuration = wanted ?? (offered.find((one) => one.flag("@default")) ?? offered[0])?.get("@id");
  }

  /** Whether an item, property or value counts in the chosen configuration. */
  applies(element: Element): boolean {
    const only = element.get("@configuration")?.split(/\s+/);
    return !only || !this.configuration || only.includes(this.configuration);
  }

  /** Each system, with the collections that it is in, the innermost first. */
  systems(parent = this.root, around: Element[] = []): { system: Element; around: Element[] }[] {
    return parent.children.flatMap((child) => {
      if (kindOf(child) === "VirtualSystemCollection") return this.systems(child, [child, ...around]);
      return ["VirtualSystem", "Content"].includes(kindOf(child)) ? [{ system: child, around }] : [];
    });
  }

  /** A reference is `ovf:/disk/ID` by the standard, `/disk/ID` or `ovf:disk/ID` by habit, and in oVirt the file's path. */
  disk(reference: string): Element | undefined {
    const id = reference.replace(/^(ovf:)?\/?disk\//, "");
    return (
      this.disks.find((disk) => disk.get("@diskId") === id) ??
      this.disks.find((disk) => disk.get("@fileRef") === id || disk.get("@diskId") === id.split("/").at(-1))
    );
  }

  file(reference: string): Element | undefined {
    const id = reference.replace(/^(ovf:)?\/?file\//, "");
    return (
      this.files.find((file) => file.get("@id") === id) ??
      this.files.find((file) => file.get("@href") === id || file.get("@id") === id.split("/").at(-1))
    );
  }

  /** `scopes` are searched for the property that a capacity may name. */
  capacityOf(disk: Element, scopes: Element[]): number | undefined {
    const what = `the capacity of disk ${disk.get("@diskId")}`;
    const capacity = disk.get("@capacity")?.replace(/^\$\{(.+)\}$/, (all, key) => this.#property(key, scopes) ?? all);
    if (capacity) return Number(countOf(capacity, what)) * unitOf(disk.get("@capacityAllocationUnits") ?? "byte");
    // oVirt's own attribute.
    const gibibytes = countOf(disk.get("@size"), what);
    return gibibytes && gibibytes * 2 ** 30;
  }

  #property(key: string, scopes: Element[]): string | undefined {
    for (const product of scopes.flatMap((scope) => sections(scope, "ProductSection"))) {
      for (const property of product.all("Property").filter((one) => this.applies(one))) {
        const own = property.get("@key");
        const full = [product.get("@class"), own, product.get("@instance")].filter(Boolean).join(".");
        if (key !== own && key !== full) continue;
        const value = property.all("Value").findLast((one) => this.applies(one));
        return (value ?? property).get("@value");
      }
    }
    return undefined;
  }
}

/** DSP0004's `byte * 2^20`, or a word such as MegaBytes, which its writers mean in powers of two. */
export function unitOf(text: string): number {
  const unit = text.toLowerCase().replace(/\s+/g, "");
  if (/^(b|bytes?)(\*\d+(\^\d+)?)*$/.test(unit)) {
    const factors = unit
      .split("*")
      .slice(1)
      .map((factor) => factor.split("^").map(Number));
    return factors.reduce((product, [base = 1, power = 1]) => product * base ** power, 1);
  }
  const [, prefix] = /^([kmgt])(i?b?|[a-z]{3}bytes?)$/.exec(unit) ?? [];
  if (!prefix) throw new Error(`"${text}" is no unit of size; write it as byte * 2^20`);
  return 1024 ** ("kmgt".indexOf(prefix) + 1);
}
