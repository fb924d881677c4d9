import { closeSync, openSync } from "node:fs";
import { endianness } from "node:os";
import { getSystemErrorName } from "node:util";

export const PROXY_PORT = 3128;

const AF_INET = 2;
const STREAM_CLOSED_ON_EXEC = 1 | 0o2000000;
const [SOL_SOCKET, SO_REUSEADDR] = [1, 2];
const CLONE_NEWNET = 0x40000000;

async function loadCalls() {
  const { default: koffi } = await import("koffi");
  const libc = koffi.load("libc.so.6");
  function checked(name: string, parameters: string) {
    const call = libc.func(`int ${name}(${parameters})`);
    return (...args: (number | Buffer)[]): number => {
      const result: number = call(...args);
      if (result < 0) throw new Error(`${name} failed with ${getSystemErrorName(-koffi.errno())}`);
      return result;
    };
  }
  return {
    setns: checked("setns", "int, int"),
    socket: checked("socket", "int, int, int"),
    setsockopt: checked("setsockopt", "int, int, int, const void *, unsigned int"),
    bind: checked("bind", "int, const void *, unsigned int"),
  };
}
let calls: ReturnType<typeof loadCalls> | undefined;

/**
 * A socket that is bound to the proxy's port inside a process's network namespace. A socket stays where it was made,
 * so the sandbox needs no link to the node. This thread is in that namespace for one call, and awaits nothing there.
 */
export async function bindInside(pid: number): Promise<number> {
  calls ??= loadCalls();
  const { setns, socket, setsockopt, bind } = await calls;
  const [away, home] = [openSync(`/proc/${pid}/ns/net`, "r"), openSync("/proc/thread-self/ns/net", "r")];
  let fd: number;
  try {
    setns(away, CLONE_NEWNET);
    fd = socket(AF_INET, STREAM_CLOSED_ON_EXEC, 0);
  } finally {
    setns(home, CLONE_NEWNET);
    for (const one of [away, home]) closeSync(one);
  }
  const anyAddress = Buffer.alloc(16);
  anyAddress[`writeUInt16${endianness()}`](AF_INET);
  anyAddress.writeUInt16BE(PROXY_PORT, 2);
  try {
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, Buffer.from(Int32Array.of(1).buffer), 4);
    bind(fd, anyAddress, anyAddress.length);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
