import { createHash } from "node:crypto";
import { join } from "node:path";
import { expect } from "vitest";
import { waitOut } from "../../lab/wait.ts";
import { Network } from "../../resources/network.ts";
import { minutes } from "../../runtime/clock.ts";
import { succeed } from "./command.ts";
import type { Guest } from "./guests.ts";
import type { TestLab, TestNode } from "./lab.ts";

export const PUBLIC_KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIHRlc3Qga2V5IHdpdGggbm8gcHJpdmF0ZSBoYWxm owner";

export const sha256 = (content: string | Uint8Array) => createHash("sha256").update(content).digest("hex");

/** Runs a script of `tiny`'s in the root of its NoCloud disk, which is found by its label and read afresh. */
export const inSeed = (guest: Guest, script: string): Promise<string> =>
  guest.sh(`
    for try in $(seq 300); do
      for drive in /dev/sr*; do [ "$(dd if=$drive bs=8 skip=4101 count=1 2>/dev/null)" != "cidata  " ] || break 2; done
      sleep 0.1
    done
    mount -r -t iso9660 $drive /mnt; trap 'cd /; umount /mnt' EXIT; cd /mnt; ${script}`);

/** Waits until `tiny` has its addresses, and the service at `address` knows it. */
export async function expectServed(guest: Guest, address: string): Promise<void> {
  const { uid } = (await guest.get()).metadata;
  await expect.poll(() => guest.sh(`wget -qO- http://${address}/latest/meta-data/instance-id`)).toBe(uid);
}

export const seedsOn = ({ dataDir }: TestNode): string => join(dataDir, "agent/seeds");

/** The files that match a pattern on the NoCloud disk that a node has for a VM, one after the other. */
export function readSeed(node: TestNode, uid: string, files: string): Promise<string> {
  const script = `d=$(mktemp -d); xorriso -osirrox on -indev "$0" -extract / "$d"; cat "$d"/${files}; rm -r "$d"`;
  return succeed(["sh", "-ec", script, join(seedsOn(node), uid, "seed.iso")]);
}

export async function deleteNetworks({ client }: TestLab, ...names: string[]): Promise<void> {
  for (const name of names) await client.delete(Network, { name });
  for (const name of names)
    await waitOut(minutes(2), async () => (await client.find(Network, { name })) && `${name} stays`);
}
