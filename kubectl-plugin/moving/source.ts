import type { VirtualMachine } from "../../resources/virtual-machine.ts";

type Spec = VirtualMachine["spec"];
export type Bus = NonNullable<Spec["disks"][number]["bus"]>;
export type CardModel = NonNullable<Spec["interfaces"][number]["model"]>;

export const BUSES: Bus[] = ["virtio", "scsi", "sata"];
export const CARD_MODELS: CardModel[] = ["virtio", "e1000e", "e1000", "rtl8139"];

/** A VM as another hypervisor's file describes it, in Skerry's terms. */
export interface SourceMachine {
  name: string;
  description?: string | undefined;
  cpus: number;
  cpu?: Spec["cpu"];
  memoryBytes: number;
  firmware: Spec["firmware"];
  secureBoot: boolean;
  tpm: boolean;
  hyperV: boolean;
  /** In the order in which the guest saw them. */
  disks: SourceDisk[];
  cards: SourceCard[];
  /** What is left out or comes out otherwise, in words. */
  dropped: string[];
  /** Why it cannot be imported, each with its way out. */
  obstacles: string[];
}

export interface SourceDisk {
  name: string;
  bus: Bus;
  cdrom?: boolean;
  /** A domain does not say. */
  capacityBytes?: number | undefined;
  /** Left out: it is empty. */
  file?: SourceFile | undefined;
  /** Its place in the boot order, lowest first. */
  boot?: number | undefined;
}

export interface SourceFile {
  /** As the descriptor names it. */
  name: string;
  /** A guest can make a raw disk begin like any format, so where the descriptor says raw, nothing is guessed. */
  raw?: boolean;
  /** It comes in parts NAME.000000000 and so on. */
  chunked?: boolean;
  declaredBytes?: number | undefined;
  /** Why it cannot be read from where the descriptor says. */
  elsewhere?: string | undefined;
}

export interface SourceCard {
  network: string;
  mac?: string | undefined;
  model: CardModel;
  boot?: number | undefined;
}

/** A count that a descriptor gives, or undefined where it gives none. */
export function countOf(text: string | undefined, what: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\+?\d{1,19}(\.\d+)?$/.test(text)) return Number(text);
  throw new Error(`${what} is "${text}", which is no number`);
}

/** Orders by each number of a key in turn. What ties stays as it was listed. */
export function sortedBy<T>(items: T[], key: (item: T) => number[]): T[] {
  return items
    .map((item) => ({ item, numbers: key(item) }))
    .sort((a, b) => a.numbers.map((number, at) => number - (b.numbers[at] ?? 0)).find(Boolean) ?? 0)
    .map(({ item }) => item);
}
