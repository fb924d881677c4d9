import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { expect } from "vitest";
import { inNode } from "../../lab/exec.ts";
import { Lab } from "../../lab/lab.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { isOver, Sandbox } from "../../resources/sandbox.ts";
import type { SandboxCommand } from "../../resources/sandbox-exec.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { minutes } from "../../runtime/clock.ts";
import { execInSandbox } from "../../runtime/sandbox-exec.ts";
import { waitFor } from "../../runtime/wait.ts";
import { TINY } from "./guests.ts";
import type { TestLab, TestNode } from "./lab.ts";

export const BUSYBOX = "/bin/busybox";
export const BUSYBOX_IMAGE = "localhost/skerry-busybox";

/** Makes a container image of this machine's static busybox. The script's arguments are the podman to give it to. */
export const IMPORT_BUSYBOX = `root=$(mktemp -d); cd "$root"; chmod 755 .; mkdir bin etc root; mkdir -m 1777 tmp
cp ${BUSYBOX} bin; for applet in $(${BUSYBOX} --list); do [ -e "bin/$applet" ] || ln -s busybox "bin/$applet"; done
echo root:x:0:0::/root:/bin/sh >etc/passwd
tar -c . | "$@" import --quiet - ${BUSYBOX_IMAGE}; rm -r "$root"`;

export const OPTIONS = {
  native: { driver: "native" },
  container: { driver: "container", container: { image: BUSYBOX_IMAGE } },
  vm: { driver: "vm", virtualMachine: { disks: TINY.disks } },
};

/** Has all three drivers work on a node, until the returned function is called. */
export async function enableDrivers(lab: TestLab, node: TestNode = lab): Promise<() => Promise<void>> {
  await node.exec("sh", "-ec", IMPORT_BUSYBOX, "sh", "podman");
  await lab.client.patch(Node, node, { spec: { sandboxDrivers: [{ name: "native", enabled: true }] } });
  return async () => {
    await lab.client.patch(Node, node, { spec: { sandboxDrivers: null } });
    await node.exec("podman", "rmi", BUSYBOX_IMAGE);
  };
}

/** One Sandbox of a test. */
export class Job {
  readonly name: string;
  readonly namespace: string;
  readonly #lab: TestLab;

  constructor(lab: TestLab, namespace: string, name: string) {
    this.#lab = lab;
    this.namespace = namespace;
    this.name = name;
  }

  async ask(className: string, metadata: Record<string, string> = {}): Promise<this> {
    const { name, namespace } = this;
    await this.#lab.client.create(Sandbox, { metadata: { name, namespace }, spec: { class: className, metadata } });
    return this;
  }

  until(done: (sandbox: Sandbox) => boolean): Promise<Sandbox> {
    return waitFor(this.#lab.client, Sandbox, this, done, { timeout: minutes(10) });
  }

  async allocated(): Promise<this> {
    const sandbox = await this.until((one) => one.status.phase === "Allocated" || isOver(one));
    if (isOver(sandbox)) throw new Error(`${this.name}: ${verdictOf(sandbox).message}`);
    return this;
  }

  async machine(): Promise<SandboxMachine> {
    const { machine: name = "" } = (await this.#lab.client.get(Sandbox, this)).status;
    return this.#lab.client.get(SandboxMachine, { name });
  }

  start(command: string[], more: Partial<SandboxCommand> = {}) {
    return execInSandbox(this.#lab.connection, this, { command, ...more });
  }

  async run(command: string[], { input, ...more }: Partial<SandboxCommand> & { input?: Buffer | string } = {}) {
    const running = await this.start(command, more);
    running.stdin.end(input);
    const [stdout, stderr, exitCode] = await Promise.all([
      buffer(running.stdout),
      text(running.stderr),
      running.exitCode,
    ]);
    return { stdout, stderr, exitCode };
  }

  /** Resolves to a script's trimmed output, and throws when it fails. */
  async sh(script: string, input?: Buffer | string): Promise<string> {
    const { stdout, stderr, exitCode } = await this.run(["sh", "-ec", script], { input });
    if (exitCode !== 0) throw new Error(`${this.name}: ${script}: exit code ${exitCode}: ${stderr}`);
    return stdout.toString().trim();
  }

  async release(): Promise<void> {
    await this.#lab.client.patch(Sandbox, this, { spec: { released: true } });
    await this.until(isOver);
  }
}

/** What sandboxes have on a node: folders, containers, domains, taps, keepers, and processes of their users. */
export function tracesOn(node: TestNode): Promise<string> {
  return node.exec(
    "sh",
    "-c",
    `ls /var/lib/skerry/agent/sandboxes/v1; podman ps --all --quiet; virsh list --all --name | grep ^skerry-system_
    ip -o link | grep -o 'sbx[0-9a-f]*'; ps --no-headers -eo uid:12,args | awk '$1 >= 1879048192 || /slee[p] 86400|dhcp-range=19[8]/'`,
  );
}

export const expectNoTraces = (node: TestNode) => expect.poll(() => tracesOn(node)).toBe("");

export const OUTSIDE = "203.0.113.2";
export const WEB_PORT = 8099;

const WEB_SERVER = `const server = require("node:http").createServer((request, response) =>
  response.end(\`\${process.argv[1]} \${request.headers.host} \${request.url}\\n\`));
server.on("connection", () => console.log("called")).listen(${WEB_PORT}, () => console.log("listening"))`;

/**
 * Two web servers that answer with their own name, the Host header and the path: `outside`, in a namespace that is wired
 * to the node, and `node`, on all the node's own addresses. Names below .test lead to them.
 */
export async function startWebServers(lab: TestLab) {
  const hosts = await lab.exec("cat", "/etc/hosts");
  const setHosts = (content: string) => lab.exec("sh", "-c", 'printf "%s\\n" "$1" >/etc/hosts', "sh", content);
  await setHosts(
    `${hosts}\n${OUTSIDE} mirror.test files.allowed.test other.test\n127.0.0.1 loop.allowed.test\n${lab.address} node.allowed.test`,
  );
  await lab.exec(
    "sh",
    "-ec",
    `ip netns add outside; ip link add to-outside type veth peer name eth0 netns outside
    ip address add 203.0.113.1/30 dev to-outside; ip link set to-outside up
    ip -n outside address add ${OUTSIDE}/30 dev eth0; ip -n outside link set eth0 up`,
  );
  async function serve(name: string, ...prefix: string[]) {
    const [program = "", ...args] = await inNode(new Lab(lab.dir), lab.name, [
      ...prefix,
      process.execPath,
      "-e",
      WEB_SERVER,
      name,
    ]);
    const child = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
    let said = "";
    await once(
      child.stdout.on("data", (words) => (said += words)),
      "data",
    );
    return { child, calls: () => said.match(/called/g)?.length ?? 0 };
  }
  const [outside, node] = await Promise.all([serve("outside", "nsenter", "--net=/run/netns/outside"), serve("node")]);
  return {
    outside,
    node,
    async stop() {
      for (const { child } of [outside, node]) child.kill();
      await lab.exec("sh", "-ec", "ip link delete to-outside; ip netns delete outside");
      await setHosts(hosts);
    },
  };
}
