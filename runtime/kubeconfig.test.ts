import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { loadKubeconfig } from "./kubeconfig.ts";

const CONFIG = `current-context: home
contexts:
  - { name: home, context: { cluster: one, user: me, namespace: team } }
clusters:
  - { name: one, cluster: { server: "https://127.0.0.1:1" } }
users:
  - { name: me, user: { token: hunter2 } }
`;
const CONNECTION = { server: "https://127.0.0.1:1", namespace: "team", token: "hunter2" };

let dir: string;
beforeEach(async () => {
  dir = await mkdtemp(join(tmpdir(), "skerry-kubeconfig-"));
});
afterEach(() => {
  vi.unstubAllEnvs();
  return rm(dir, { recursive: true });
});

async function save(content: string | Buffer, name = "config"): Promise<string> {
  await writeFile(join(dir, name), content);
  return join(dir, name);
}
const load = async (content: string | Buffer) => loadKubeconfig({ path: await save(content) });

test.each([
  ["a byte-order mark", `\uFEFF${CONFIG}`],
  ["UTF-16", Buffer.from(`\uFEFF${CONFIG}`, "utf16le")],
  ["big-endian UTF-16 without a mark", Buffer.from(CONFIG, "utf16le").swap16()],
  ["CRLF", CONFIG.replaceAll("\n", "\r\n")],
  ["CR", CONFIG.replaceAll("\n", "\r")],
  ["empty documents", `---\n---\n${CONFIG}---\n`],
])("a kubeconfig is the same with %s", async (_, content) => {
  expect(await load(content)).toEqual(CONNECTION);
});

test.each([
  ["a legacy code page", Buffer.from(`${CONFIG}# Zürich\n`, "latin1"), /config: line 8 is not valid UTF-8/],
  ["broken YAML", CONFIG.replace("hunter2", "hunter2 ]"), /config: .* at line 7, column \d+$/],
  ["a missing cluster", CONFIG.replace("name: one", "name: two"), /config: there is no cluster named "one"/],
  ["a server without TLS", CONFIG.replace("https", "http"), /config: the server must be an https/],
  ["nothing", "", /config: no current context is set/],
])("%s in a kubeconfig is told with the file, and without its secrets", async (_, content, expected) => {
  const message = await load(content).catch((error) => error.message);
  expect(message).toMatch(expected);
  expect(message).not.toContain("hunter2");
});

test("of the files in KUBECONFIG the first to define a name wins, and paths are relative to it", async () => {
  await save("from-file\r\n", "token");
  const first = await save("users: [{ name: me, user: { tokenFile: token } }]", "first");
  vi.stubEnv("KUBECONFIG", [join(dir, "missing"), first, await save(CONFIG)].join(delimiter));
  expect(await loadKubeconfig()).toEqual({ ...CONNECTION, token: "from-file" });
});
