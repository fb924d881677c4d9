import { expect } from "vitest";
import { cephPaths } from "../../agent/ceph/config.ts";
import { NODE_DATA } from "../../lab/lab.ts";
import { CLUSTER_NAME } from "../../resources/cluster.ts";
import { isCurrent, isReady, type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import type { TestLab, TestNode } from "./lab.ts";

/** As a lab's node sees them. */
export const CEPH_PATHS = cephPaths(`${NODE_DATA}/agent`);

export const theCluster = { name: CLUSTER_NAME };

/** What `ceph` answers in a node's shell. The caller says what it expects of the JSON. */
export async function ceph<T = unknown>(node: TestNode, ...args: string[]): Promise<T> {
  return JSON.parse(await node.exec("ceph", "--format=json", ...args));
}

export const daemonPid = (node: TestNode, daemon: string) => node.exec("cat", `${CEPH_PATHS.daemons}/${daemon}.pid`);

export const signalDaemon = async (node: TestNode, daemon: string, signal: "KILL" | "STOP" | "CONT") =>
  node.exec("kill", `-${signal}`, await daemonPid(node, daemon));

/** Waits on the cluster-scoped objects of one lab. */
export function waitsIn({ client }: TestLab) {
  const until = <T extends Reconciled>(kind: Kind<T>, name: string, done: (object: T) => unknown) =>
    waitFor(client, kind, { name }, (object) => isCurrent(object) && !!done(object), { timeout: minutes(4) });
  return {
    until,
    ready: <T extends Reconciled>(kind: Kind<T>, name: string) => until(kind, name, isReady),
    /** Resolves to the message that goes with the reason. */
    says: async <T extends Reconciled>(kind: Kind<T>, name: string, reason: string) =>
      verdictOf(await until(kind, name, (object) => verdictOf(object).reason === reason)).message,
    gone: (kind: Kind, name: string) =>
      expect.poll(() => client.find(kind, { name }), { timeout: minutes(4) }).toBeUndefined(),
  };
}
