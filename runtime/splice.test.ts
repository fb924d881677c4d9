import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { splice } from "./splice.ts";

async function pair(): Promise<[Socket, Socket]> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const near = connect((server.address() as AddressInfo).port, "127.0.0.1");
  const [far] = await once(server, "connection");
  server.close();
  onTestFinished(() => void [near.destroy(), far.destroy()]);
  return [near, far];
}

test("a reader that lags holds the writer back, and still gets every byte and the end", async () => {
  const [[writer, inbound], [outbound, reader]] = [await pair(), await pair()];
  splice(inbound, outbound);
  const bytes = Buffer.concat(Array(48).fill(randomBytes(2 ** 20 + 1)));
  writer.end(bytes);
  await expect.poll(() => inbound.isPaused(), { timeout: 30_000 }).toBe(true);

  const received = createHash("sha256");
  for await (const chunk of reader) received.update(chunk);
  expect(received.digest("hex")).toBe(createHash("sha256").update(bytes).digest("hex"));
});
