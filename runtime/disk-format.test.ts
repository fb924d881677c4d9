import { expect, test } from "vitest";
import { identify } from "./disk-format.ts";

const FILE_BYTES = 4096;
const DISK_BYTES = 2 ** 40;
const head = (start: string) => Buffer.from(start.padEnd(512, "\0"), "latin1");

function qcow2({ version = 3, backingOffset = 0, encryption = 0, features = 0 } = {}): Buffer {
  const header = head("QFI\xfb");
  header.writeUInt32BE(version, 4);
  header.writeBigUInt64BE(BigInt(backingOffset), 8);
  header.writeBigUInt64BE(BigInt(DISK_BYTES), 24);
  header.writeUInt32BE(encryption, 32);
  header.writeBigUInt64BE(BigInt(features), 72);
  return header;
}

test.each([
  ["zeros", head(""), "raw", FILE_BYTES, false],
  ["a boot sector", head("\xeb\x63\x90"), "raw", FILE_BYTES, false],
  ["a qcow2", qcow2(), "qcow2", DISK_BYTES, false],
  ["a qcow2 with a backing file", qcow2({ backingOffset: 520 }), "qcow2", DISK_BYTES, true],
  ["a qcow2 with a data file", qcow2({ features: 4 }), "qcow2", DISK_BYTES, true],
  ["a qcow2 of version 2, which has no feature bits", qcow2({ version: 2, features: 4 }), "qcow2", DISK_BYTES, false],
])("%s is known", (_, bytesAtStart, format, bytes, external) => {
  expect(identify(bytesAtStart, FILE_BYTES)).toEqual({ format, bytes, external });
});

test.each([
  ["bzip2; unpack", head("BZh91AY&SY")],
  ["zip archive", head("PK\x03\x04")],
  ["tar archive", head(`${"disk.vmdk".padEnd(257, "\0")}ustar`)],
  ["check the URL", head("\n<!DOCTYPE html>")],
  ["encrypted", qcow2({ encryption: 2 })],
  ["old qcow", qcow2({ version: 1 })],
  ["damaged", qcow2().subarray(0, 50)],
  ["empty", Buffer.alloc(0)],
])("a refusal says: %s", (words, content) => {
  expect(identify(content, content.length)).toEqual({ refusal: expect.stringContaining(words) });
});
