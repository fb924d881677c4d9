// Network namespaces that stand for nodes and guests, joined by veth pairs. None has a default route.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { type Run, run } from "../../runtime/process.ts";

/** Echoes on TCP and UDP, prints each frame that arrives, and sends those that it reads. Node has no packet sockets. */
const RESIDENT = `
import socket, sys, threading
def forever(step, *args):
    def loop():
        while step(*args) != 0: pass
    threading.Thread(target=loop, daemon=True).start()
def bound(kind, port):
    one = socket.socket(socket.AF_INET6, kind)
    one.bind(("::", port))
    return one
for port in map(int, sys.argv[1:]):
    tcp = bound(socket.SOCK_STREAM, port)
    tcp.listen()
    forever(lambda tcp: forever(lambda one: one.send(one.recv(65536)), tcp.accept()[0]), tcp)
    forever(lambda udp: udp.sendto(*udp.recvfrom(65536)), bound(socket.SOCK_DGRAM, port))
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
def hear():
    frame, (link, _, kind, *_) = wire.recvfrom(256)
    if kind != socket.PACKET_OUTGOING: print(frame.hex(), flush=True)
print(flush=True)
forever(hear)
for line in sys.stdin: wire.sendto(bytes.fromhex(line), ("eth0", 0))
`;

export const ECHO_PORTS = [22, 53, 68, 80, 443, 4789, 5432, 8050];

export class Space {
  /** In hexadecimal, less their VLAN tags, up to 256 bytes of each. */
  readonly heard: string[] = [];
  readonly #resident: ChildProcessWithoutNullStreams;

  private constructor() {
    const command = ["--net", "/usr/bin/python3", "-ISc", RESIDENT, ...ECHO_PORTS.map(String)];
    this.#resident = spawn("unshare", command);
  }

  /** It ends with this process at the latest, when its input does. */
  static async open(): Promise<Space> {
    const space = new Space();
    const lines = createInterface(space.#resident.stdout);
    await once(lines, "line");
    lines.on("line", (line) => space.heard.push(line));
    await space.sh("ip link set lo up; echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad");
    return space;
  }

  get pid(): number {
    return Number(this.#resident.pid);
  }

  readonly run: Run = (program, args, options) => run("nsenter", [...this.#entry, program, ...args], options);

  get #entry(): string[] {
    return [`--net=/proc/${this.pid}/ns/net`];
  }

  sh(script: string): Promise<string> {
    return this.run("bash", ["-ec", script]);
  }

  /** A script that goes on beside the test. */
  start(script: string): ChildProcessWithoutNullStreams {
    return spawn("nsenter", [...this.#entry, "bash", "-ec", script]);
  }

  send(...frames: string[]): void {
    this.#resident.stdin.write(frames.map((frame) => `${frame}\n`).join(""));
  }

  /** Whether "tcp ADDRESS PORT", "udp ADDRESS PORT" or "ping ADDRESS [BYTES]" is answered within `deadline` ms. */
  reaches(probe: string, deadline: number): Promise<boolean> {
    const [protocol, address = "", port] = probe.split(" ");
    const asked =
      protocol === "ping"
        ? this.run("ping", ["-c1", "-w60", "-s", port ?? "56", address], { deadline })
        : this.run("bash", ["-ec", `exec 3<>/dev/${protocol}/${address}/${port}; echo >&3; read -u3`], { deadline });
    return asked.then(
      () => true,
      () => false,
    );
  }

  async close(): Promise<void> {
    this.#resident.kill();
    await once(this.#resident, "exit");
  }
}
