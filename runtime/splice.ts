import type { Socket } from "node:net";

/** Passes bytes both ways between two sockets. The end of either is the end of both. */
export function splice(one: Socket, other: Socket): void {
  for (const [from, to] of [
    [one, other],
    [other, one],
  ] as const) {
    from.on("error", () => to.destroy()).once("close", () => to.destroySoon());
    if (from.destroyed) to.destroy();
    from.setNoDelay().pipe(to);
  }
}
