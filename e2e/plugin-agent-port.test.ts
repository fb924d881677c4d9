// The agent's port, called as the API server calls it, with a pipe in place of the guest's serial port.
import { once } from "node:events";
import { Duplex, PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { Counter, Registry } from "prom-client";
import { expect, onTestFinished, test } from "vitest";
import { type Libvirt, LibvirtUnreachable } from "../agent/libvirt/libvirt.ts";
import { startStreams } from "../agent/streams/server.ts";
import { createAuthority, issue } from "../cmd/pki/issue.ts";
import { ApiError } from "../runtime/api-error.ts";
import { Client } from "../runtime/client.ts";
import { minutes, seconds } from "../runtime/clock.ts";
import { administrator, agentOf, apiServer, type Identity } from "../runtime/identities.ts";
import { createLog } from "../runtime/log.ts";
import { ManualClock } from "../runtime/manual-clock.ts";
import { Unreachable } from "../runtime/transport.ts";
import { openWebSocket } from "../runtime/web-socket.ts";

const authority = await createAuthority("test", Date.now());
const filesOf = async (identity: Identity, hosts: string[] = []) => ({
  ca: authority.cert,
  ...(await issue({ identity, hosts }, authority, Date.now())),
});
const CONSOLE = "/virtualmachines/web/console";

async function startPort(receiveImage: (uid: string, body: Readable) => Promise<void> = async () => {}) {
  const clock = new ManualClock();
  const metrics = new Registry();
  const guestOutput = new PassThrough();
  const serial = Duplex.from({ readable: guestOutput, writable: new PassThrough() });
  const libvirt: Pick<Libvirt, "find" | "openConsole"> = {
    find: async (uuid) => ({
      uuid,
      name: "web",
      state: "Running",
      reason: "booted",
      persistent: true,
      autostart: false,
    }),
    openConsole: async () => serial,
  };
  const { port, close } = await startStreams({
    address: "127.0.0.1",
    tls: await filesOf(agentOf("n1"), ["127.0.0.1"]),
    libvirt: libvirt as Libvirt,
    log: createLog("test", "error"),
    guestOf: (uid) => (uid === "web" ? { name: "web", uuid: uid, logFile: "/nonexistent/web.log" } : undefined),
    ...{ clock, metrics, receiveImage },
  });
  const connection = { server: `https://127.0.0.1:${port}`, ...(await filesOf(apiServer)) };
  const client = new Client(connection);
  onTestFinished(() => close().finally(() => client.close()));
  const upload = (body: Readable) => client.send({ method: "PUT", path: "/images/debian/content", body, patience: 0 });
  return { clock, metrics, serial, guestOutput, connection, client, upload, close };
}

test("it answers the API server, and neither an administrator nor a caller without a certificate", async () => {
  const { client, connection, metrics } = await startPort();
  new Counter({ name: "visits_total", help: "Visits.", registers: [metrics] }).inc();
  const request = { method: "GET", path: "/nodes/n1/metrics" } as const;
  expect(await text(await client.send(request))).toContain("visits_total 1");

  const admin = { ...connection, ...(await filesOf(administrator)) };
  await expect(new Client(admin).send(request)).rejects.toMatchObject({ code: 403 });
  await expect(openWebSocket(admin, CONSOLE)).rejects.toMatchObject({ code: 403 });
  await expect(new Client({ server: connection.server, ca: authority.cert }).send(request)).rejects.toThrow(
    Unreachable,
  );
});

test.each([
  ["GET", "/virtualmachines/web/screen", undefined, 404, "no stream"],
  ["GET", "/virtualmachines/other/log", undefined, 409, "no run"],
  ["GET", "/virtualmachines/web/log?tailLines=few", undefined, 400, "tailLines"],
  ["GET", CONSOLE, undefined, 400, "WebSocket"],
  ["POST", "/virtualmachines/web/exec", { command: "ls" }, 400, "command: expected array"],
  ["POST", "/virtualmachines/web/exec", { command: ["a\0b"] }, 400, "command/0"],
  ["POST", "/virtualmachines/web/exec", { command: ["ls"], tty: true }, 400, "tty"],
  ["POST", "/virtualmachines/web/exec", { command: ["ls"], stdin: "A".repeat(2 ** 20) }, 413, "96Ki"],
] as const)("a bad request gets a Status that says why: %s %s (%#)", async (method, path, body, code, words) => {
  const { client } = await startPort();
  const refusal = await client.send({ method, path, body }).catch((error) => error);
  expect(refusal).toMatchObject({ code, message: expect.stringContaining(words) });
});

test("the refusal of an upload reaches a caller who is still sending", async () => {
  const { upload } = await startPort(async (_uid, body) => {
    for await (const _ of body) throw new ApiError(413, "RequestEntityTooLarge", "too large");
  });
  const body = new PassThrough();
  body.write(Buffer.alloc(2 ** 22));
  await expect(upload(body)).rejects.toMatchObject({ code: 413 });
});

test("an upload may take any time, but not stall", async () => {
  let received = 0;
  const { upload, clock } = await startPort(async (_uid, body) => {
    for await (const chunk of body) received += chunk.length;
  });
  const body = new PassThrough();
  const outcome = upload(body).catch((error) => error);
  for (let sent = 1; sent <= 10; sent++) {
    body.write("x");
    await expect.poll(() => received, { interval: 5 }).toBe(sent);
    await clock.advance(minutes(1));
  }
  await clock.advance(minutes(4));
  expect(await outcome).toMatchObject({ code: 408 });
});

test("a console that its caller does not read holds the guest's output back, and loses none", async () => {
  const { connection, guestOutput } = await startPort();
  const socket = await openWebSocket(connection, CONSOLE);
  const chunks = 1024;
  Readable.from(Array(chunks).fill(Buffer.alloc(65_536))).pipe(guestOutput);
  await expect.poll(() => guestOutput.writableNeedDrain).toBe(true);

  let received = 0;
  socket.on("message", (bytes: Buffer) => {
    received += bytes.length;
  });
  socket.resume();
  const [code, reason] = await once(socket, "close");
  expect([received, code, `${reason}`]).toEqual([chunks * 65_536, 1000, "the guest has stopped"]);
});

test("a console says when libvirtd has gone", async () => {
  const { connection, serial } = await startPort();
  const socket = await openWebSocket(connection, CONSOLE);
  socket.resume();
  serial.destroy(new LibvirtUnreachable("socket", "it closed the connection"));
  const [code, reason] = await once(socket, "close");
  expect([code, `${reason}`]).toEqual([1011, expect.stringContaining("libvirtd")]);
});

test("a console whose caller answers no ping is let go", async () => {
  const { connection, serial, clock } = await startPort();
  const socket = await openWebSocket(connection, CONSOLE);
  await clock.advance(seconds(80));
  await expect.poll(() => serial.destroyed).toBe(true);
  socket.terminate();
});

test("closing the port ends the consoles and logs that are open", async () => {
  const { connection, client, serial, close } = await startPort();
  const socket = await openWebSocket(connection, CONSOLE);
  const log = await client.send({ method: "GET", path: "/virtualmachines/web/log", query: { follow: true } });
  socket.resume();
  await Promise.all([close(), once(socket, "close"), expect(text(log)).rejects.toThrow()]);
  await expect.poll(() => serial.destroyed).toBe(true);
});
