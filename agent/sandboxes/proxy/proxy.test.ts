import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Forbidden } from "./dial.ts";
import { startProxy } from "./proxy.ts";

// The protocols alone, between Unix sockets. Whatever is asked for, only the server below is ever called.

let dir: string;
let proxy: { close(): void };
const server = createServer(async (request, response) => {
  const { method, url, headers } = request;
  response.end(`<${method} ${url} ${Object.keys(headers).sort()} ${headers.host} ${await text(request)}>`);
});

beforeAll(async () => {
  dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  await once(server.listen(join(dir, "server")), "listening");
  proxy = await startProxy({ path: join(dir, "proxy") }, async (to) => {
    if (to.host === "closed.test") throw new Forbidden("not that one");
    if (to.host === "down.test") throw new Error("it does not answer");
    return { socket: connect(join(dir, "server")), to };
  });
});

afterAll(async () => {
  proxy.close();
  server.close();
  await rm(dir, { recursive: true });
});

async function ask(request: string): Promise<string> {
  const socket = connect(join(dir, "proxy"));
  socket.write(request, "latin1");
  return (await buffer(socket)).toString("latin1");
}

const LAST = "Connection: close\r\n\r\n";

test("requests that are sent ahead, as apt sends them, are answered in order", async () => {
  const get = (path: string) => `GET http://a.test${path} HTTP/1.1\r\nHost: a.test\r\n`;
  const answers = await ask(`${get("/1")}\r\n${get("/%7e/../2?x")}\r\n${get("")}${LAST}`);
  expect(answers.match(/(?<=<GET )\S+/g)).toEqual(["/1", "/%7e/../2?x", "/"]);
});

test("a body is passed on, the proxy's own headers are not, and the Host is that of the URL", async () => {
  const headers =
    "Host: other.test\r\nProxy-Authorization: x\r\nX-Kept: 1\r\nX-Hop: 1\r\nTransfer-Encoding: chunked\r\n";
  const answer = await ask(
    `POST http://a.test:81/ HTTP/1.1\r\n${headers}Connection: close, x-hop\r\n\r\n2\r\nhi\r\n0\r\n\r\n`,
  );
  expect(answer).toContain("<POST / connection,host,transfer-encoding,x-kept a.test:81 hi>");
});

test("a request that announces trailers and has no chunks is answered", async () => {
  expect(await ask(`GET http://a.test/ HTTP/1.1\r\nHost: a.test\r\nTrailer: x\r\n${LAST}`)).toContain("<GET / ");
});

test.each([
  ["GET http://closed.test/", 403, "not that one"],
  ["CONNECT closed.test:443", 403, "not that one"],
  ["GET http://down.test/", 502, "does not answer"],
  ["GET /", 400, "whole http:// URL"],
  ["GET https://a.test/", 400, "use CONNECT"],
  ["CONNECT a.test", 400, "HOST:PORT"],
])("%s is answered with %i and the reason", async (line, code, why) => {
  expect(await ask(`${line} HTTP/1.1\r\nHost: x\r\n${LAST}`)).toMatch(new RegExp(`^HTTP/1.1 ${code} .*${why}`, "s"));
});

const HELLO = "\x05\x01\x00";
const named = (host: string) => `\x03${String.fromCharCode(host.length)}${host}\x00\x50`;

test.each([
  ["an IPv4 address", `\x01\xc0\x00\x02\x01\x00\x50`],
  ["an IPv6 address", `\x04\x20\x01\x0d\xb8${"\x00".repeat(11)}\x01\x00\x50`],
  ["a name", named("a.test")],
])("SOCKS5 connects to %s", async (_what, address) => {
  const answer = await ask(`${HELLO}\x05\x01\x00${address}GET /s HTTP/1.0\r\n\r\n`);
  expect([answer.slice(0, 4), answer.includes("<GET /s ")]).toEqual(["\x05\x00\x05\x00", true]);
});

test.each([
  ["a host that is not allowed", `\x05\x01\x00${named("closed.test")}`, 2],
  ["a host that is down", `\x05\x01\x00${named("down.test")}`, 4],
  ["BIND", `\x05\x02\x00${named("a.test")}`, 7],
  ["an unknown type of address", "\x05\x01\x00\x09", 8],
])("SOCKS5 refuses %s with its code", async (_what, request, code) => {
  expect((await ask(HELLO + request)).charCodeAt(3)).toBe(code);
});

test("SOCKS5 turns away a client that insists on a password, and drops one that breaks off", async () => {
  expect(await ask("\x05\x01\x02")).toBe("\x05\xff");
  expect(await text(connect(join(dir, "proxy")).end("\x05\x09\x00"))).toBe("");
});
