import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { expect, onTestFinished } from "vitest";
import { followKubectl } from "./background.ts";
import type { TestCluster } from "./cluster.ts";
import type { Guest } from "./guests.ts";

/** Has the tiny guest answer each connection to a port with a command, which reads and writes it. */
export async function serveInGuest(guest: Guest, port: number, command: string): Promise<void> {
  const listening = `until netstat -ltn | grep -q ':${port} '; do sleep 0.1; done`;
  await guest.sh(`setsid nc -ll -p ${port} -e ${command} </dev/null >/dev/null 2>&1 & ${listening}`);
}

export async function dial(port: number): Promise<Socket> {
  const socket = connect({ host: "127.0.0.1", port, allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  return socket;
}

/** Runs `kubectl skerry port-forward` until the test ends. */
export async function forwardPort(cluster: TestCluster, guest: Guest, port: number, ...flags: string[]) {
  const args = ["skerry", "port-forward", "-n", guest.namespace, guest.name, `:${port}`, ...flags];
  const output = followKubectl(cluster, args);
  await expect.poll(output).toContain("\n");
  const local = /^Forwarding from 127.0.0.1:(\d+) -> /.exec(output())?.[1];
  if (!local) throw new Error(output());
  return { output, dial: () => dial(Number(local)) };
}
