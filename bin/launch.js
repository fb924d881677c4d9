// This file runs on whatever Node is on PATH, so it keeps to what Debian 12's Node 18 has.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { constants } from "node:os";
import { fileURLToPath } from "node:url";

const inPackage = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** As they were typed, before a program of bin/ adds any. */
const given = process.argv.slice(2);

function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/** Runs a program of dist/, on the Node that `make setup` fetched if the running one is too old. */
export async function launch(program) {
  if (!existsSync(inPackage(`dist/${program}`))) fail(`Skerry is not built. Try: make -C ${inPackage("")} build`);
  const [major, minor] = process.versions.node.split(".").map(Number);
  if (major > 20 || (major === 20 && minor >= 19)) {
    await import(`../dist/${program}`);
    return;
  }

  const node = inPackage(".tools/bin/node");
  if (!existsSync(node) || node === process.execPath) {
    fail(`Skerry needs Node 20.19 or later, and this is ${process.version}. In a checkout, \`make setup\` fetches it.`);
  }
  const child = spawn(node, [process.argv[1], ...given], { stdio: "inherit" });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
  child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
}
