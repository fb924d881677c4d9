// status, why, top and the ways into a guest, as a tenant has them, against one VM that runs and some that cannot.
import { createHash, randomBytes } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import ssh2 from "ssh2";
import { afterAll, beforeAll, expect, test } from "vitest";
import { answerTo, read } from "../kubectl-plugin/vnc-password.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { pathOf } from "../runtime/client.ts";
import { openWebSocket } from "../runtime/web-socket.ts";
import { followKubectl } from "./support/background.ts";
import type { TestCluster } from "./support/cluster.ts";
import { succeed } from "./support/command.ts";
import { dial, forwardPort, serveInGuest } from "./support/forwarding.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { enterScreen } from "./support/rfb.ts";
import { scratchDir } from "./support/scratch.ts";
import { grant } from "./support/tenants.ts";

const NAMESPACE = "insight";
let lab: TestLab;
let web: Guest;
let editor: TestCluster;
let viewer: TestCluster;

const asViewer = (...args: string[]) => viewer.kubectlOk(["skerry", ...args]);

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
  const guest = (name: string) => new Guest(lab, NAMESPACE, name);
  web = await guest("web").create(TINY);
  await (await guest("lost").create({ ...EMPTY, disks: [{ name: "root", image: "absent" }] })).held("ImageNotFound");
  await (await guest("cramped").create({ ...TINY, disks: [{ name: "root", image: "tiny", size: "1Mi" }] })).held(
    "TooSmall",
  );
  await (await guest("huge").create({ ...EMPTY, memory: "4Ti" })).held("NoNodeFits");
  await lab.client.patch(VirtualMachine, web, { metadata: { labels: { app: "shop" } } });
  [editor, viewer] = await Promise.all([
    grant(lab, "editor", "-n", NAMESPACE),
    grant(lab, "viewer", "-n", NAMESPACE, "--role", "view"),
  ]);
  await web.ready();
});

afterAll(() => clearNamespace(lab, NAMESPACE));

test("why names the link that holds each VM up, and what a tenant may not see", async () => {
  const { items } = JSON.parse(await asViewer("why", "-o", "json"));
  expect(items).toMatchObject([
    { name: "cramped", cause: "image" },
    { name: "huge", cause: "placement" },
    { name: "lost", cause: "image" },
  ]);
  const told = await asViewer("why", "lost", "web");
  expect(told).toMatch(/image +blocked +Image absent does not exist.*What to do:\n.*kubectl edit vm lost -n insight/s);
  expect(told).toMatch(/web is running on node n1.*node +unknown +you may not read Node n1/s);
});

test("status puts trouble first, for an administrator and for a tenant, in plain text", async () => {
  const [whole, own] = await Promise.all([lab.kubectlOk(["skerry", "status", "-o", "wide"]), asViewer("status")]);
  for (const screen of [whole, own]) {
    expect(screen).toMatch(/^Needs attention:\n.*warning +VM insight\/cramped: a size of 1Mi.*why cramped -n insight/s);
    expect(screen).not.toContain("\x1b");
  }
  expect(whole).toMatch(/Nodes +1 of 1 ready/);
  expect(own).toMatch(/Of namespace insight:.*VMs +3 Pending, 1 Running/s);
  expect(own).not.toContain("Nodes");
});

test("top shows nodes to who may see them, and the VMs that run", async () => {
  const top = async () => JSON.parse(await lab.kubectlOk(["skerry", "top", "-A", "-l", "app=shop", "-o", "json"]));
  await expect.poll(top).toMatchObject({
    nodes: [{ name: "n1", cpuMillis: expect.any(Number) }],
    virtualMachines: [{ namespace: NAMESPACE, name: "web", memoryBytes: expect.any(Number) }],
  });
  expect(await asViewer("top")).toMatch(/^VM +CPU\(cores\).*\nweb +\d+m +\d+% +\d+Mi +\d+%( +\S+){4}$/);
});

test("a selector picks VMs, -o leaves standard output to the objects, and a slip gets a suggestion", async () => {
  const [picked, slip, completed] = await Promise.all([
    editor.kubectl(["skerry", "start", "-l", "app=shop", "-o", "json"]),
    editor.kubectl(["skerry", "start", "wbe", "web", "-o", "name"]),
    viewer.kubectlOk(["__complete", "skerry", "why", "l"]),
  ]);
  expect(JSON.parse(picked.stdout)).toMatchObject({ kind: "List", items: [{ status: { phase: "Running" } }] });
  expect(slip).toEqual({
    code: 1,
    stdout: "virtualmachine.skerry.dev/web\n",
    stderr: expect.stringContaining("Did you mean web?"),
  });
  expect(completed).toBe("lost\n:4");
});

test("logs and export take a selector", async () => {
  await expect.poll(() => asViewer("logs", "-l", "app=shop", "--tail=-1")).toMatch(/^\[web\] .*guest ready/m);
  const { items } = JSON.parse(await asViewer("export", "-l", "app=shop", "-o", "json"));
  expect(items).toMatchObject([{ kind: "VirtualMachine", metadata: { name: "web" } }]);
});

test("port-forward carries bytes both ways, with the end of each, and says when nothing listens", async () => {
  const { dial, output } = await forwardPort(editor, web, 7000);
  await web.sh("until [ -e /run/ready ]; do sleep 0.1; done");
  await expect(text(await dial())).rejects.toThrow("ECONNRESET");
  await expect.poll(output).toMatch(/nothing listens on port 7000 of 10\./);

  await serveInGuest(web, 7000, "sh -c 'cat >/tmp/got; cat /tmp/got'");
  const sent = randomBytes(2 ** 20);
  const digest = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");
  expect(digest(await buffer((await dial()).end(sent)))).toBe(digest(sent));
  const piped = await editor.kubectl(["skerry", "port-forward", "--stdio", "web", "7000"], { input: "hello" });
  expect(piped).toEqual({ code: 0, stdout: "hello", stderr: "" });
});

test.each([
  ["viewer", "web", "portforward?port=7000", 403],
  ["viewer", "web", "vnc", 403],
  ["editor", "web", "portforward?port=70000", 400],
  ["editor", "web", "portforward?port=7000&network=other", 409],
  ["editor", "huge", "portforward?port=7000", 409],
])("the %s is refused %s's %s with %i", async (who, name, stream, code) => {
  const path = pathOf(VirtualMachine, { namespace: NAMESPACE, name }, stream);
  await expect(openWebSocket((who === "viewer" ? viewer : editor).connection, path)).rejects.toMatchObject({ code });
});

test("ssh runs OpenSSH through the guest's port, with the user, the command and its exit code", async () => {
  // The tiny guest has no sshd, so it passes its port 22 on to a server in this test.
  await web.sh("setsid nc -l -p 2200 -e nc -l -p 22 </dev/null >/dev/null 2>&1 &");
  await web.sh("until netstat -ltn | grep -q ':2200 '; do sleep 0.1; done");
  const behind = await (await forwardPort(editor, web, 2200)).dial();
  await web.sh("until netstat -ltn | grep -q ':22 '; do sleep 0.1; done");
  const server = new ssh2.Server(
    { hostKeys: [ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 }).private] },
    (client) => {
      client.on("error", () => {});
      client.on("authentication", (login) => (login.username === "alice" ? login.accept() : login.reject()));
      client.on("session", (accept) =>
        accept().on("exec", (begin, _refuse, { command }) => {
          const channel = begin();
          channel.write(`ran ${command}`);
          channel.exit(7);
          channel.end();
        }),
      );
    },
  );
  server.injectSocket(behind);

  const dir = await scratchDir();
  const [known, kubeconfig] = [join(dir, "known_hosts"), join(dir, "it's 100%h")];
  await writeFile(kubeconfig, await readFile(editor.kubeconfig));
  const options = ["-F", "none", "-o", `UserKnownHostsFile=${known}`, "-o", "StrictHostKeyChecking=accept-new"];
  const args = ["skerry", "ssh", "--kubeconfig", kubeconfig, "alice@web", "--", ...options, "uname", "-r"];
  expect(await lab.kubectl(args, { env: { KUBECONFIG: "" } })).toMatchObject({ code: 7, stdout: "ran uname -r" });
  expect(await readFile(known, "utf8")).toContain(`web.insight.${(await web.get()).metadata.uid} `);
});

test("vnc shows the screen on a local port, only to who has its password", async () => {
  const output = followKubectl(editor, ["skerry", "vnc", "web", "--no-viewer"]);
  await expect.poll(output).toContain("\n");
  const [, port, password = ""] = /127.0.0.1:(\d+), with the password (\w{8})/.exec(output()) ?? [];
  async function signIn(given: string): Promise<[Socket, number]> {
    const socket = await dial(Number(port));
    socket.write(await read(socket, 12));
    socket.write((await read(socket, 2)).subarray(1));
    socket.write(answerTo(await read(socket, 16), given));
    return [socket, (await read(socket, 4)).readUInt32BE()];
  }
  const [stranger, refusal] = await signIn("password");
  expect([refusal, await text(stranger)]).toEqual([1, expect.stringMatching(/wrong password$/)]);
  const [socket] = await signIn(password);
  expect((await enterScreen(socket)).name).toBe(`QEMU (${web.domain})`);

  await web.plugin("stop", "--force");
  await expect.poll(() => socket.resume().readableEnded).toBe(true);
  await expect.poll(output).toContain("the guest has stopped or moved");
});

test("bash completes an object's name", async () => {
  const script = `source <(kubectl-skerry completion bash); COMP_LINE='kubectl-skerry why -n insight cr'
    COMP_POINT=\${#COMP_LINE}; _kubectl_skerry; echo "\${COMPREPLY[@]}"`;
  expect(await succeed(["bash", "-c", script], { env: lab.env })).toBe("cramped");
});
