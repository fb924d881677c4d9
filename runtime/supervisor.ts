import { spawn } from "node:child_process";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { aborted, backOff, type Clock, type Instant, seconds, sleep } from "./clock.ts";
import { messageOf } from "./errors.ts";
import { readText, writeAtomically } from "./files.ts";
import type { Log } from "./log.ts";

export interface Service {
  name: string;
  /** A function is asked before each start, and may wait until the service can run. */
  command: readonly string[] | ((stopping: AbortSignal) => Promise<readonly string[]>);
  env?: NodeJS.ProcessEnv;
  /** Asked at each start. When the signal aborts, the service is stopped and started afresh. */
  outdated?(): AbortSignal;
  /** For a Node.js service: is called for each `process.send`. */
  onMessage?(): void;
}

interface Supervision {
  /** Where the pid and hold files are. */
  runDir: string;
  clock: Clock;
  log: Log;
}

export const pidFile = (runDir: string, service: string): string => join(runDir, `${service}.pid`);
export const holdFile = (runDir: string, service: string): string => join(runDir, `${service}.hold`);

const HEALTHY_AFTER = seconds(10);
const STOP_DEADLINE = seconds(10);
const HOLD_CHECK = 200;

/** A hold lasts until the ISO 8601 time that its file holds, or, with any other content, as long as the file. */
export function isHeld(content: string | undefined, now: Instant): boolean {
  if (content === undefined) return false;
  return !(/^\d{4}-\d\d-\d\dT/.test(content) && Date.parse(content.trim()) <= now);
}

/** Keeps the services running until `signal` aborts, and then stops them, the last one first. */
export async function supervise(services: Service[], supervision: Supervision, signal: AbortSignal): Promise<void> {
  const kept = services.map((service) => {
    const stop = new AbortController();
    return { stop, stopped: keepRunning(service, supervision, stop.signal) };
  });
  await aborted(signal);
  for (const { stop, stopped } of kept.reverse()) {
    stop.abort();
    await stopped;
  }
}

async function keepRunning(service: Service, supervision: Supervision, signal: AbortSignal): Promise<void> {
  const { runDir, clock, log } = supervision;
  const held = async () => isHeld(await readText(holdFile(runDir, service.name)).catch(() => ""), clock.now());
  let failures = 0;
  for (;;) {
    if (await held()) log.info(`${service.name} is held down by ${holdFile(runDir, service.name)}`);
    while (!signal.aborted && (await held())) await sleep(clock, HOLD_CHECK, signal);
    if (signal.aborted) return;

    const start = clock.elapsed();
    const outdated = service.outdated?.();
    const stopping = outdated ? AbortSignal.any([signal, outdated]) : signal;
    const cause = await runOnce(service, supervision, stopping).catch(messageOf);
    if (signal.aborted) return;
    if (outdated?.aborted) continue;
    failures = clock.elapsed() - start > HEALTHY_AFTER ? 1 : failures + 1;
    const delay = backOff(failures, 100, seconds(5));
    log.warn(`${service.name} ended (${cause}); it starts again in ${delay / 1000} s`);
    await sleep(clock, delay, signal);
  }
}

async function runOnce(service: Service, { runDir, clock, log }: Supervision, signal: AbortSignal) {
  const { name, command, env, onMessage } = service;
  const commandLine = typeof command === "function" ? await command(signal) : command;
  signal.throwIfAborted();
  // A session of its own keeps a terminal's Ctrl-C from the service, so that services stop in order.
  const child = spawn("setpriv", ["--pdeathsig", "KILL", "--", ...commandLine], {
    env,
    detached: true,
    stdio: ["ignore", "inherit", "inherit", ...(onMessage ? ["ipc" as const] : [])],
  });
  if (onMessage) child.on("message", onMessage);
  await once(child, "spawn");
  const exit = once(child, "exit");
  let cancelKill = () => {};
  const stop = () => {
    child.kill("SIGTERM");
    cancelKill = clock.after(STOP_DEADLINE, () => child.kill("SIGKILL"));
  };
  if (signal.aborted) stop();
  else signal.addEventListener("abort", stop);

  // A full disk must not cost a running service its supervision.
  await writeAtomically(pidFile(runDir, name), `${child.pid}\n`).catch((error) => log.warn(messageOf(error)));
  const [exitCode, killedBy] = await exit;
  signal.removeEventListener("abort", stop);
  cancelKill();
  await rm(pidFile(runDir, name), { force: true });
  return killedBy ?? `exit code ${exitCode}`;
}
