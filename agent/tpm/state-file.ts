// A TPM's Volume is a file in swtpm's "linear" format, version 1: a table of sections, and the state in the first.
// swtpm writes the state in place, and syncs it before it answers the guest. Left to lay the file out itself, it can
// miss the state's last page in that sync, and it moves a state that grows in several steps. So the section begins on a
// page and has room for the largest state, and each change is one write.
import { Mi } from "../../resources/values/size.ts";

const MAGIC = 0x737774706d6c696en;
const TABLE_BYTES = 192;
export const PAGE = 4096;

/** Of the first section's entry in the table. */
const AT = { offset: 12, length: 16, room: 20 };
/** The state has a header of its own, which gives its length here. */
const OWN_LENGTH = 6;

export function layOut(state: Buffer): Buffer {
  const file = Buffer.alloc(Mi);
  file.writeBigUInt64LE(MAGIC, 0);
  file.writeUInt8(1, 8);
  file.writeUInt16LE(TABLE_BYTES, 10);
  file.writeUInt32LE(PAGE, AT.offset);
  file.writeUInt32LE(state.length, AT.length);
  file.writeUInt32LE(Mi / 2, AT.room);
  state.copy(file, PAGE);
  return file;
}

/**
 * The first page as it should be, where it is not. swtpm writes a new length before the new state, and a node can die
 * in between. Throws where the file holds no state, since swtpm would put a new TPM in its place.
 */
export function mendedTable(file: Buffer): Buffer | undefined {
  const ours = file.length > 2 * PAGE && file.readBigUInt64LE(0) === MAGIC && file.readUInt32LE(AT.offset) === PAGE;
  const length = ours ? file.readUInt32BE(PAGE + OWN_LENGTH) : 0;
  if (length === 0 || length > file.readUInt32LE(AT.room)) {
    throw new Error("its state is damaged. Roll the VM back to a Snapshot, or delete that Volume for a new, empty TPM");
  }
  if (length === file.readUInt32LE(AT.length)) return undefined;
  const page = Buffer.from(file.subarray(0, PAGE));
  page.writeUInt32LE(length, AT.length);
  return page;
}
