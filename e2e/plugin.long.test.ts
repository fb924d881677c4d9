// The ways into a guest that is on another node than the gateway, through a move, a Firewall and its node's death.
import { once } from "node:events";
import { mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { isReady } from "../resources/definition/conditions.ts";
import { Firewall } from "../resources/firewall.ts";
import { Network } from "../resources/network.ts";
import { packageRoot } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { skerry, succeed } from "./support/command.ts";
import { forwardPort, serveInGuest } from "./support/forwarding.ts";
import { EMPTY, Guest, TINY } from "./support/guests.ts";
import { startLab, type TestLab } from "./support/lab.ts";
import { screenOf } from "./support/rfb.ts";
import { scratchDir } from "./support/scratch.ts";

let dir: string;
let lab: TestLab;
let web: Guest;
/** The two nodes that are not the primary. The guest is on the first. */
let others: string[];

const plugin = (...args: string[]) => lab.kubectlOk(["skerry", ...args]);

async function echoOf(socket: Socket, words: string): Promise<string> {
  socket.write(words);
  return `${(await once(socket, "data"))[0]}`;
}

beforeAll(async () => {
  dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  lab = await startLab(dir, 3);
  const primary = await lab.primary();
  others = lab.nodes.flatMap(({ name }) => (name === primary.name ? [] : name));
  await lab.client.create(Network, { metadata: { name: "six" }, spec: { ipv6: { cidr: "fd00:6::/64" } } });
  await lab.client.create(Network, { metadata: { name: "plain" } });
  const interfaces = ["default", "six", "plain"].map((network) => ({ network }));
  await lab.kubectlOk(["cordon", primary.name, others[1] ?? ""]);
  web = await new Guest(lab, "default", "web").create({ ...TINY, interfaces });
  await web.ready();
  await plugin("ready", primary.name, others[1] ?? "");
  await web.sh("until [ -e /run/ready ]; do sleep 0.1; done");
  await serveInGuest(web, 7, "cat");
});

afterAll(async () => {
  await skerry("lab", "down", "--dir", dir);
  await rm(dir, { recursive: true, force: true });
});

test("a forwarded connection outlasts a live move, after which the screen and the usage are there again", async () => {
  const socket = await (await forwardPort(lab, web, 7)).dial();
  expect(await echoOf(socket, "before")).toBe("before");
  (await screenOf(lab.connection, web)).close();
  others.reverse();
  await web.plugin("migrate", "--to", others[0] ?? "");
  expect(await echoOf(socket, "after")).toBe("after");
  const screen = await screenOf(lab.connection, web);
  screen.close();
  expect(screen.name).toBe(`QEMU (${web.domain})`);
  await expect.poll(() => plugin("top", "vm", "web", "-o", "wide")).toMatch(new RegExp(`web +\\d+m .* ${others[0]}$`));
});

test("port-forward reaches a Network with only IPv6, and says why not one without addresses", async () => {
  await web.sh("until ip -6 address | grep -q fd00:6:; do sleep 0.2; done");
  expect(await echoOf(await (await forwardPort(lab, web, 7, "--network", "six")).dial(), "six")).toBe("six");
  const refused = await lab.kubectl(["skerry", "port-forward", "web", ":7", "--network", "plain"]);
  expect(refused).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("no address on Network plain"),
  });
});

test("a Firewall holds for port-forward, which comes from the gateway", async () => {
  const name = { name: "web" };
  const { dial, output } = await forwardPort(lab, web, 7);
  await lab.client.create(Firewall, { metadata: name, spec: { network: "default", ingress: [{ action: "Deny" }] } });
  await waitFor(lab.client, Firewall, name, isReady);
  await expect(text(await dial())).rejects.toThrow("ECONNRESET");
  await expect.poll(output).toContain("A Firewall");

  const cidr = `${/gateway (\S+)/.exec(output())?.[1]}/32`;
  const ingress = [{ action: "Allow" as const, from: [{ cidr }] }, { action: "Deny" as const }];
  const { metadata } = await lab.client.patch(Firewall, name, { spec: { ingress } });
  await waitFor(lab.client, Firewall, name, (one) => one.metadata.generation >= metadata.generation && isReady(one));
  expect(await echoOf(await dial(), "allowed")).toBe("allowed");
});

test("the archive for krew runs by itself, through a link, also with a credential plugin", async () => {
  const out = await scratchDir();
  await succeed(["npx", "tsx", "hack/krew.ts", "https://example.org/skerry/", out], { cwd: packageRoot });
  const [{ uri, sha256, bin }] = parse(await readFile(join(out, "skerry.yaml"), "utf8")).spec.platforms;
  const archive = uri.replace("https://example.org/skerry", out);
  expect(await succeed(["sha256sum", archive])).toContain(sha256);
  await succeed(["tar", "-xf", archive, "-C", out]);
  await symlink(join(out, bin), join(out, "link"));

  const config = parse(await plugin("grant", "krew", "--role", "view"));
  const apiVersion = "client.authentication.k8s.io/v1";
  const answer = JSON.stringify({ apiVersion, kind: "ExecCredential", status: config.users[0].user });
  config.users[0].user = { exec: { apiVersion, command: "echo", args: [answer] } };
  await writeFile(join(out, "kubeconfig"), JSON.stringify(config));
  expect(await succeed([join(out, "link"), "why", "web", "--kubeconfig", join(out, "kubeconfig")])).toContain(
    "web is running",
  );
});

test("top has a figure for each of many VMs, which -l then stops together", async () => {
  const names = Array.from({ length: 5 }, (_, at) => `idle-${at}`);
  const manifest = (name: string) => ({
    apiVersion: "skerry.dev/v1",
    kind: "VirtualMachine",
    metadata: { name, labels: { app: "idle" } },
    spec: EMPTY,
  });
  await lab.apply(...names.map(manifest));
  await plugin("start", "-l", "app=idle");
  const figures = async () => (await plugin("top", "vms", "-l", "app=idle", "--no-headers")).match(/^idle-\d+ +\d+m/gm);
  await expect.poll(figures).toHaveLength(names.length);
  expect((await plugin("stop", "-A", "-l", "app=idle", "-o", "name")).split("\n")).toHaveLength(names.length);
  await lab.kubectlOk(["delete", "vm", "-l", "app=idle"]);
});

test("status and why lead from a node that lost power with its BMC to the fence that lacks proof", async () => {
  const [dead = ""] = others;
  await lab.node(dead).fault("power-cut");
  await expect
    .poll(() => plugin("why", "web"), { interval: 2000 })
    .toContain(`kubectl skerry fence ${dead} --confirm-off`);
  const screen = await plugin("status");
  expect(screen).toMatch(new RegExp(`^Needs attention:\n +critical +Node ${dead}: .*\n +critical +Fence ${dead}-`));
  expect(screen).toMatch(/critical +VM default\/web/);
  expect(await plugin("top")).toMatch(new RegExp(`^${dead} +- `, "m"));
});
