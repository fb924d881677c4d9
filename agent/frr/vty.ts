import { once } from "node:events";
import { connect } from "node:net";
import { seconds } from "../../runtime/clock.ts";

const PATIENCE = seconds(20);

export type Ask = (command: string) => Promise<{ ok: boolean; text: string }>;

/** Talks to an FRR daemon on the socket that vtysh uses. vtysh itself takes 60 ms of CPU to start. */
export async function withVty<T>(path: string, talk: (ask: Ask) => Promise<T>): Promise<T> {
  const socket = connect(path).setTimeout(PATIENCE, () => socket.destroy(new Error(`${path} does not answer`)));
  try {
    await once(socket, "connect");
    const chunks: AsyncIterator<Buffer> = socket[Symbol.asyncIterator]();
    const ask: Ask = async (command) => {
      socket.write(`${command}\0`);
      // An answer ends with three zeros and a status.
      let answer = Buffer.alloc(0);
      while (answer.length < 4 || answer.readUIntBE(answer.length - 4, 3) !== 0) {
        const { done, value } = await chunks.next();
        if (done) throw new Error(`${path} was closed`);
        answer = Buffer.concat([answer, value]);
      }
      return { ok: answer.at(-1) === 0, text: answer.subarray(0, -4).toString() };
    };
    await ask("enable");
    return await talk(ask);
  } finally {
    socket.destroy();
  }
}
