import { createHash } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { readText } from "../../runtime/files.ts";
import type { Home, Homes } from "./home.ts";

export const IDS_EACH = 2 ** 16;
/** Above the ranges of Debian's users, of /etc/subuid and of systemd's containers, and below 2^31. */
const FIRST_ID = 0x70000000;
const BLOCKS = 4000;

const hashOf = (uid: string) => createHash("sha256").update(uid).digest().readUInt32BE();

/** The first id of the block that a machine has been given, or 0. */
export const firstIdOf = async ({ folder }: Home): Promise<number> =>
  Number((await readText(join(folder, "ids"))) ?? 0);

/** One id of a block. It varies with the machine, as the kernel keeps some things, such as keys, by user. */
export const userIn = (first: number, { uid }: Home): number => first + (hashOf(uid) >>> 16);

/** Gives each machine a block of user and group ids that no account and no other machine of the node has. */
export function idLender(homes: Homes): (home: Home) => Promise<number> {
  let turn: Promise<unknown> = Promise.resolve();
  async function lend(home: Home): Promise<number> {
    const had = await firstIdOf(home);
    if (had) return had;
    const taken = new Set(await Promise.all((await homes.all()).map(firstIdOf)));
    for (let step = 0; step < BLOCKS; step++) {
      const first = FIRST_ID + ((hashOf(home.uid) + step) % BLOCKS) * IDS_EACH;
      if (!taken.has(first)) return writeFile(join(home.folder, "ids"), `${first}`).then(() => first);
    }
    throw new Error(`this node runs ${BLOCKS} sandboxes, and has no user ids for more`);
  }
  return (home) => {
    const lent = turn.then(() => lend(home));
    turn = lent.catch(() => {});
    return lent;
  };
}
