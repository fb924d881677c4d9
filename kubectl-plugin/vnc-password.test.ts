import { Duplex, PassThrough } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { admitViewer, answerTo, read } from "./vnc-password.ts";

function connected() {
  const [up, down] = [new PassThrough(), new PassThrough()];
  const admitted = admitViewer(Duplex.from({ readable: up, writable: down }), "Skerry42");
  return { up, down, admitted };
}

test("a challenge is answered as noVNC answers it", () => {
  expect(answerTo(Buffer.from("0123456789abcdef"), "Skerry42").toString("hex")).toBe(
    "67e458a4a501e84a82b6f5277ade9f08",
  );
});

test("a viewer of RFB 3.3 is admitted, also when its bytes come one by one", async () => {
  const { up, down, admitted } = connected();
  for (const character of "RFB 003.003\n") await setImmediate(up.write(character));
  expect([...(await read(down, 16)).subarray(12)]).toEqual([0, 0, 0, 2]);
  up.write(answerTo(await read(down, 16), "Skerry42"));
  await admitted;
  expect([...(await read(down, 4))]).toEqual([0, 0, 0, 0]);
});

test.each([
  ["RFB 003.008\n\x01", "would give no password"],
  ["GET / HTTP/1.1\r\n", "no VNC viewer"],
  ["RFB 003", "hung up"],
])("%j is not admitted", async (said, why) => {
  const { up, admitted } = connected();
  up.end(said);
  await expect(admitted).rejects.toThrow(why);
});
