// Stock kubectl with the plugin, against one VM. The tests run in order, and each leaves the VM running.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { VirtualMachineUsage } from "../resources/guest-usage.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { pathOf } from "../runtime/client.ts";
import { KUBECTL } from "./support/cluster.ts";
import { succeed } from "./support/command.ts";
import { EMPTY, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { screenOf } from "./support/rfb.ts";

const NAMESPACE = "plugin";
let lab: TestLab;

const plugin = (args: string[], input = "") => lab.kubectl(["skerry", "-n", NAMESPACE, ...args], { input });
const pluginOk = (...args: string[]) => lab.kubectlOk(["skerry", "-n", NAMESPACE, ...args]);
const inGuest = (...command: string[]) => pluginOk("exec", "web", "--", ...command);
const bootId = () => inGuest("cat", "/proc/sys/kernel/random/boot_id");
const web = () => lab.client.get(VirtualMachine, { name: "web", namespace: NAMESPACE });
const domainState = async () => lab.virsh("domstate", "--reason", (await web()).status.uuid ?? "");

const manifest = (name: string, size: string) => ({
  apiVersion: "skerry.dev/v1",
  kind: "VirtualMachine",
  metadata: { name, namespace: NAMESPACE },
  spec: { memory: "128Mi", disks: [{ name: "root", image: "tiny", size }], lifecycle: { gracePeriod: "1h" } },
});

/** A command that keeps running while the test talks to it. */
function begin(program: string, args: string[]) {
  const child = spawn(program, args, { env: { ...process.env, ...lab.env } });
  const exit = once(child, "close").then(([code]) => code);
  onTestFinished(() => void child.kill());
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  return { type: (text: string) => child.stdin.write(text), output: () => output, exit };
}
const beginPlugin = (...args: string[]) => begin(KUBECTL, ["skerry", "-n", NAMESPACE, ...args]);

async function answers(session: ReturnType<typeof begin>) {
  session.type("echo $((6 * 7))nd\r");
  await expect.poll(session.output).toContain("42nd");
}

beforeAll(async () => {
  lab = await sharedLab();
  await lab.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: NAMESPACE } }, manifest("web", "64Mi"));
});

afterAll(async () => {
  await plugin(["stop", "--force", "web"]);
  await lab.kubectlOk(["delete", "namespace", NAMESPACE]);
});

test("start waits for a new VM, and exec for its guest to boot, running the command once", async () => {
  expect(await pluginOk("start", "vm/web")).toBe("virtualmachine.skerry.dev/web started");
  expect(await domainState()).toMatch(/^running/);
  expect(await inGuest("sh", "-c", "echo ran >> /tmp/runs; cat /tmp/runs")).toBe("ran");
});

test("exec passes on the guest's output, errors and exit code, and no shell reads its arguments", async () => {
  const script = 'echo "$1"; echo oops >&2; exit 7';
  expect(await plugin(["exec", "web", "--", "sh", "-c", script, "sh", "-n $HOME; é"])).toEqual({
    code: 7,
    stdout: "-n $HOME; é\n",
    stderr: "oops\n",
  });
  expect(await plugin(["exec", "web", "--", "sh", "-c", "kill -TERM $$"])).toMatchObject({ code: 143 });
});

test("exec -i carries input up to its limit", async () => {
  const input = "0123456789abcde\n".repeat(6 * 1024);
  expect(await plugin(["exec", "-i", "web", "--", "cat"], input)).toEqual({ code: 0, stdout: input, stderr: "" });
  expect((await plugin(["exec", "-i", "web", "--", "cat"], `${input}!`)).stderr).toContain("at most 96Ki");
});

test.each([
  [["exec", "web", "--", "levitate"], 127, "levitate is not on the guest's PATH"],
  [["exec", "web", "--timeout", "1s", "--", "sleep", "600"], 1, "did not end within 1 s"],
  [["exec", "web", "--", "head", "-c", "4000000", "/dev/zero"], 1, "more than the 3Mi"],
  [["exec", "absent", "--", "true"], 1, '"absent" not found'],
  [["console", "absent"], 1, '"absent" not found'],
  [["logs", "web", "--context", "elsewhere"], 1, 'no context named "elsewhere"'],
])("%j fails and says why", async (args, code, words) => {
  expect(await plugin(args)).toEqual({ code, stdout: "", stderr: expect.stringContaining(words) });
});

test("logs prints the serial port, whole or its last lines", async () => {
  await expect.poll(() => pluginOk("logs", "web")).toContain("guest ready");
  await inGuest("sh", "-c", "seq 1001 1020 > /dev/ttyS0");
  await expect.poll(() => pluginOk("logs", "web", "--tail", "5")).toContain("1020");
  expect(await pluginOk("logs", "web", "--tail", "5")).not.toContain("1015");
});

test("the screen takes several viewers and their keys, has a tablet, and listens on no port", async () => {
  const blank = await new Guest(lab, NAMESPACE, "blank").create(EMPTY);
  onTestFinished(() => blank.destroy());
  await blank.ready();
  const [one, other] = [await screenOf(lab.connection, blank), await screenOf(lab.connection, blank)];
  onTestFinished(() => void [one.close(), other.close()]);
  expect(other.name).toBe(`QEMU (${blank.domain})`);
  const monitor = (command: string) => blank.virsh("qemu-monitor-command", "--hmp", command);
  // The BIOS keeps each key there, as its character and its scan code.
  await expect.poll(() => Promise.resolve(one.press("a")).then(() => monitor("xp /32bx 0x41e"))).toContain("0x61 0x1e");
  expect(await monitor("info usb")).toContain("Tablet");
  const socket = /<graphics type='vnc' socket='(\S+)'/.exec(await blank.virsh("dumpxml"))?.[1] ?? "";
  expect(await lab.exec("stat", "-c", "%a", dirname(socket))).toBe("750");
});

test("usage tells what the guest has used, as libvirt counts it", async () => {
  async function samples(query = "") {
    const path = pathOf(VirtualMachine, { namespace: NAMESPACE, name: "web" }, "usage") + query;
    return ((await json(await lab.client.send({ method: "GET", path }))) as VirtualMachineUsage).samples;
  }
  await expect.poll(samples).not.toEqual([]);
  await inGuest("sh", "-c", "head -c 999999 /dev/vda | wc -c; ping -c1 $(ip route | awk '/default/ { print $3 }')");
  for (const measure of ["cpuMillis", "diskReadBytesPerSecond", "networkTransmitBytesPerSecond"] as const) {
    await expect.poll(async () => (await samples()).some((sample) => sample[measure] > 0)).toBe(true);
  }
  const [newest, ...rest] = await samples("?samples=1");
  const resident = Number(/rss (\d+)/.exec(await lab.virsh("dommemstat", `${NAMESPACE}_web`))?.[1]) * 1024;
  expect([(newest?.memoryBytes ?? 0) / resident, rest]).toEqual([expect.closeTo(1, 0), []]);
  await expect(samples("?samples=all")).rejects.toMatchObject({ code: 400 });
});

test("console sends piped input to the guest, and ends by itself", async () => {
  expect(await plugin(["console", "web"], "echo piped > /tmp/console\n")).toMatchObject({ code: 0 });
  await expect.poll(() => inGuest("cat", "/tmp/console")).toBe("piped");
});

test("on a terminal the console takes over, gives Ctrl-C to the guest and leaves on Ctrl-]", async () => {
  const earlier = beginPlugin("console", "web");
  await answers(earlier);

  const terminal = begin("script", ["-qec", `kubectl skerry -n ${NAMESPACE} console web`, "/dev/null"]);
  await expect.poll(terminal.output).toContain("Ctrl-] to leave");
  expect(await earlier.exit).toBe(1);
  expect(earlier.output()).toContain("another session took over");

  terminal.type("sh -c 'trap \"echo caught $((1 + 1)); exit\" INT; echo set $((1 + 1)); read line'\r");
  await expect.poll(terminal.output).toContain("set 2");
  terminal.type("\x03");
  await expect.poll(terminal.output).toContain("caught 2");
  terminal.type("\x1d");
  expect(await terminal.exit).toBe(0);
});

test("restart boots the guest afresh, which ends a console while logs -f carries on", async () => {
  const before = await bootId();
  const [log, session] = [beginPlugin("logs", "-f", "web"), beginPlugin("console", "web")];
  await answers(session);
  await expect.poll(log.output).toContain("guest ready");

  await pluginOk("restart", "web");
  expect(await session.exit).toBe(0);
  expect(session.output()).toContain("the guest has stopped");
  expect(await bootId()).not.toBe(before);
  await expect.poll(() => log.output().match(/guest ready/g)).toHaveLength(2);
});

test("start resumes a paused guest, in which exec is refused", async () => {
  const before = await bootId();
  await lab.client.patch(VirtualMachine, (await web()).metadata, { spec: { state: "Paused" } });
  await expect.poll(domainState).toMatch(/^paused/);
  expect((await plugin(["exec", "web", "--", "true"])).stderr).toContain("the guest is paused");
  await pluginOk("start", "web");
  expect(await bootId()).toBe(before);
});

test("stop times out on a guest that ignores the power button, and --force overtakes it", async () => {
  await inGuest("ignore-power-button");
  const gaveUp = await plugin(["stop", "web", "--timeout", "2s"]);
  expect(gaveUp).toMatchObject({ code: 1, stderr: expect.stringContaining("gave up on VirtualMachine web") });
  expect(await domainState()).toMatch(/^running/);
  await pluginOk("stop", "web", "--force");
  expect(await lab.virsh("list", "--name")).not.toContain(`${NAMESPACE}_web`);

  for (const args of [
    ["restart", "web"],
    ["console", "web"],
    ["exec", "web", "--", "true"],
  ]) {
    expect(await plugin(args)).toMatchObject({ code: 1, stderr: expect.stringContaining("kubectl skerry start web") });
  }
  expect(await pluginOk("logs", "web")).toContain("guest ready");
  await pluginOk("start", "web");
});

test("start revives a guest that shut itself down", async () => {
  await new Guest(lab, NAMESPACE, "web").end("poweroff");
  await expect.poll(async () => (await web()).status.phase).toBe("Stopped");
  await pluginOk("start", "web");
  expect(await domainState()).toMatch(/^running/);
});

test("start fails with the reason when the VM is stalled, unless it is told not to wait", async () => {
  await lab.apply(manifest("cramped", "1Mi"));
  expect(await plugin(["start", "cramped"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("cramped: a size of 1Mi cannot hold Image tiny"),
  });
  expect(await pluginOk("start", "cramped", "--no-wait")).toBe("virtualmachine.skerry.dev/cramped starting");
});

test("upload makes a file a ready Image", async () => {
  const folder = await mkdtemp(join(tmpdir(), "skerry-upload-"));
  onTestFinished(async () => {
    await lab.kubectlOk(["delete", "image", "plugin-upload", "--ignore-not-found"]);
    await rm(folder, { recursive: true });
  });
  const file = join(folder, "disk.qcow2");
  expect((await plugin(["upload", "plugin-upload", file])).stderr).toContain(`there is no file ${file}`);
  await succeed(["qemu-img", "create", "-f", "qcow2", file, "24M"]);
  await pluginOk("upload", "plugin-upload", file);
  expect(await lab.kubectlOk(["get", "image", "plugin-upload"])).toMatch(/Ready +24Mi/);
});
