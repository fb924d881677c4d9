import { readFile } from "node:fs/promises";
import type { Manifest } from "../resources/definition/kind.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { messageOf } from "../runtime/errors.ts";
import { decodeText } from "../runtime/text.ts";

export interface VmFlags {
  namespace?: string;
  template?: string[];
  cpus?: number;
  memory?: string;
  image?: string;
  size?: string;
  pool?: string;
  disk?: string[];
  volume?: string[];
  cdrom?: string[];
  network?: string[];
  firmware?: string;
  sshKey?: string[];
  userData?: string;
  label?: string[];
  stopped?: boolean;
}

async function textOf(flag: string, file: string): Promise<string> {
  try {
    return decodeText(await readFile(file));
  } catch (error) {
    throw new Error(`${flag} ${file} cannot be read: ${messageOf(error)}`);
  }
}

async function keysIn(file: string): Promise<string[]> {
  const text = await textOf("--ssh-key", file);
  if (/PRIVATE KEY|^PuTTY-User-Key-File/.test(text)) throw new Error(`${file} is a private key; name its .pub file`);
  const keys = text
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => line && !line.startsWith("#"));
  if (keys.length === 0) throw new Error(`${file} holds no key; name a file such as ~/.ssh/id_ed25519.pub`);
  return keys;
}

function labelIn(text: string): string[] {
  const pair = /^([^=]+)=(.*)$/.exec(text)?.slice(1);
  if (!pair) throw new Error(`--label ${text}: write KEY=VALUE`);
  return pair;
}

function cardIn(text: string) {
  const [network, address] = text.split(/=(.*)/);
  return { network, ...(address !== undefined && { [address.includes(":") ? "ipv6Address" : "address"]: address }) };
}

function disksIn({ template, image, size, pool, disk = [], volume = [], cdrom = [] }: VmFlags) {
  const numbered = (stem: string, index: number) => (index === 0 ? stem : `${stem}${index + 1}`);
  const hasRoot = image ?? size ?? (template && pool && disk.length + cdrom.length === 0);
  const disks = [
    ...(hasRoot ? [{ name: "root", image, size, pool }] : []),
    ...disk.map((size, index) => ({ name: numbered("data", index), size, pool })),
    ...volume.map((volume, index) => ({ name: numbered("volume", index), volume })),
    ...cdrom.map((image, index) => ({ name: numbered("cdrom", index), type: "CDROM", image, pool })),
  ];
  if (pool && !disks.some((one) => "pool" in one))
    throw new Error("--pool needs a disk; add --image, --size or --disk");
  return disks.length > 0 ? disks : undefined;
}

/** Says only what the flags say, so that Templates and defaults give the rest. It is not validated. */
export async function vmFromFlags(name: string, flags: VmFlags): Promise<Manifest<VirtualMachine>> {
  const { namespace, template: templates, cpus, memory = templates ? undefined : "1Gi", firmware } = flags;
  const sshAuthorizedKeys = flags.sshKey && (await Promise.all(flags.sshKey.map(keysIn))).flat();
  const userData = flags.userData && (await textOf("--user-data", flags.userData));
  const manifest = {
    apiVersion: VirtualMachine.apiVersion,
    kind: VirtualMachine.kind,
    metadata: { name, namespace, labels: flags.label && Object.fromEntries(flags.label.map(labelIn)) },
    spec: {
      templates,
      state: flags.stopped && "Stopped",
      cpus,
      memory,
      firmware,
      disks: disksIn(flags),
      interfaces: flags.network?.map(cardIn),
      cloudInit: sshAuthorizedKeys || userData ? { sshAuthorizedKeys, userData } : undefined,
    },
  };
  return JSON.parse(JSON.stringify(manifest));
}
