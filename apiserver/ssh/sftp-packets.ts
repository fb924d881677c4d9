// Version 3 of SFTP on the wire. ssh2's own server cannot slow a client down, and would buffer all that one sends.
import { sshNumber, sshString } from "../../runtime/ssh-key.ts";

/** Twice what OpenSSH sends. */
const LARGEST_PACKET = 512 * 1024;

export const REQUEST = {
  INIT: 1,
  OPEN: 3,
  CLOSE: 4,
  READ: 5,
  WRITE: 6,
  LSTAT: 7,
  FSTAT: 8,
  SETSTAT: 9,
  FSETSTAT: 10,
  OPENDIR: 11,
  READDIR: 12,
  REMOVE: 13,
  MKDIR: 14,
  RMDIR: 15,
  REALPATH: 16,
  STAT: 17,
  RENAME: 18,
  READLINK: 19,
  SYMLINK: 20,
} as const;
export const STATUS = { OK: 0, EOF: 1, NO_SUCH_FILE: 2, PERMISSION_DENIED: 3, FAILURE: 4, UNSUPPORTED: 8 } as const;
export const OPEN = { WRITE: 2, APPEND: 4, CREATE: 8, TRUNCATE: 16, EXCLUSIVE: 32 } as const;

export interface Attributes {
  size: number;
  uid: number;
  gid: number;
  mode: number;
  atime: number;
  mtime: number;
}

/** Reads a packet's fields in turn, and throws where it is too short. */
export class Fields {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  #take(length: number): Buffer {
    if (this.#at + length > this.#bytes.length) throw new RangeError("the request is cut short");
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  byte = (): number => this.#take(1).readUInt8();
  number = (): number => this.#take(4).readUInt32BE();
  long = (): number => Number(this.#take(8).readBigUInt64BE());
  bytes = (): Buffer => this.#take(this.number());
  text = (): string => this.bytes().toString();

  attributes(): Partial<Attributes> {
    const flags = this.number();
    return {
      ...(flags & 1 && { size: this.long() }),
      ...(flags & 2 && { uid: this.number(), gid: this.number() }),
      ...(flags & 4 && { mode: this.number() }),
      ...(flags & 8 && { atime: this.number(), mtime: this.number() }),
    };
  }
}

export async function* packetsOf(input: AsyncIterable<Buffer>): AsyncGenerator<Fields> {
  let rest = Buffer.alloc(0);
  for await (const chunk of input) {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 4) {
      const end = 4 + rest.readUInt32BE();
      if (end > LARGEST_PACKET) throw new RangeError(`an SFTP request may have at most ${LARGEST_PACKET} bytes`);
      if (rest.length < end) break;
      yield new Fields(rest.subarray(4, end));
      rest = rest.subarray(end);
    }
  }
}

/** A reply, but for the id of its request. */
export type Reply = [type: number, ...fields: Buffer[]];

export const packetOf = (id: number, [type, ...fields]: Reply): Buffer =>
  sshString(Buffer.concat([Buffer.of(type), sshNumber(id), ...fields]));

export const VERSION = packetOf(3, [2]);

function written({ size, uid, gid, mode, atime, mtime }: Attributes): Buffer {
  const numbers = [15, Math.floor(size / 2 ** 32), size, uid, gid, mode, atime, mtime];
  return Buffer.concat(numbers.map((value) => sshNumber(value >>> 0)));
}

/** What `ls -l` in a client shows. */
function longName(name: string, { size, uid, gid, mode, mtime }: Attributes): string {
  const rights = [..."rwxrwxrwx"].map((letter, index) => (mode & (256 >> index) ? letter : "-")).join("");
  const time = new Date(mtime * 1000).toISOString().slice(0, 16).replace("T", " ");
  return `${"?pc?d?b?-?l?s???"[(mode >> 12) & 15]}${rights} 1 ${uid} ${gid} ${`${size}`.padStart(10)} ${time} ${name}`;
}

export const reply = {
  status: (code: number, message = ""): Reply => [101, sshNumber(code), sshString(message), sshString("")],
  handle: (handle: string): Reply => [102, sshString(handle)],
  data: (bytes: Buffer): Reply => [103, sshString(bytes)],
  names: (entries: { name: string; attributes?: Attributes }[]): Reply => [
    104,
    sshNumber(entries.length),
    ...entries.flatMap(({ name, attributes }) =>
      attributes
        ? [sshString(name), sshString(longName(name, attributes)), written(attributes)]
        : [sshString(name), sshString(name), sshNumber(0)],
    ),
  ],
  attributes: (attributes: Attributes): Reply => [105, written(attributes)],
};
