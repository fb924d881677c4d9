import type { Socket } from "node:net";

const MOST_BUFFERED = 2 ** 20;

/** Passes bytes both ways between two sockets. The end of either is the end of both. */
export function splice(one: Socket, other: Socket): void {
  pass(one, other);
  pass(other, one);
}

/** Unlike `pipe`, it writes once for all that came in one turn. TLS hands over only 16Ki at a time. */
function pass(from: Socket, to: Socket): void {
  function flush() {
    to.uncork();
    if (to.writableLength < MOST_BUFFERED) return;
    from.pause();
    to.once("drain", () => from.resume());
  }
  from.on("data", (chunk) => {
    if (!to.writable) return;
    if (!to.writableCorked) {
      to.cork();
      setImmediate(flush);
    }
    to.write(chunk);
  });
  from.on("error", () => to.destroy()).once("end", () => to.end());
  from.once("close", () => to.destroySoon());
  if (from.destroyed) to.destroy();
  from.setNoDelay().resume();
}
