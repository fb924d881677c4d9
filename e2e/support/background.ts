import { spawn } from "node:child_process";
import { onTestFinished } from "vitest";
import { KUBECTL, type TestCluster } from "./cluster.ts";

/** Starts a kubectl that runs until the test ends, and returns what gives its output so far. */
export function followKubectl(cluster: TestCluster, args: string[]): () => string {
  const child = spawn(KUBECTL, args, { env: { ...process.env, ...cluster.env } });
  onTestFinished(() => void child.kill());
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  return () => output;
}
