import type { ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { getHeapSnapshot } from "node:v8";
import { PROFILE_SECONDS } from "../../resources/monitoring.ts";
import { ApiError } from "../api-error.ts";
import { type Clock, type Duration, seconds, sleep } from "../clock.ts";

const HEADERS = { "content-type": "application/json", "cache-control": "no-store" };

/** A process has one profiler, and each heap snapshot may double its memory. */
let busy = false;

/** Answers `?type=cpu&seconds=N` or `?type=heap` with a profile of this process, as Chrome's DevTools read it. */
export async function sendProfile(query: URLSearchParams, response: ServerResponse, clock: Clock): Promise<void> {
  const type = query.get("type");
  if (type !== "cpu" && type !== "heap") throw new ApiError(400, "BadRequest", "type must be cpu or heap");
  const length = lengthIn(query);
  if (busy) throw new ApiError(409, "Conflict", "this process is being profiled already; try again when that is done");
  busy = true;
  const hangUp = new AbortController();
  response.once("close", () => hangUp.abort());
  try {
    response.writeHead(200, HEADERS).flushHeaders();
    if (type === "heap") await pipeline(getHeapSnapshot(), response);
    else response.end(await cpuProfile(() => sleep(clock, length, hangUp.signal)));
  } catch (error) {
    if (!hangUp.signal.aborted) throw error;
  } finally {
    busy = false;
  }
}

function lengthIn(query: URLSearchParams): Duration {
  const text = query.get("seconds") ?? `${PROFILE_SECONDS.byDefault}`;
  if (/^[1-9]\d*$/.test(text) && Number(text) <= PROFILE_SECONDS.most) return seconds(Number(text));
  throw new ApiError(400, "BadRequest", `seconds must be a whole number from 1 to ${PROFILE_SECONDS.most}`);
}

/** A session within the process opens no debugging port. */
async function cpuProfile(meanwhile: () => Promise<void>): Promise<string> {
  const { Session } = await import("node:inspector/promises");
  const session = new Session();
  session.connect();
  try {
    await session.post("Profiler.enable");
    await session.post("Profiler.start");
    await meanwhile();
    return JSON.stringify((await session.post("Profiler.stop")).profile);
  } finally {
    session.disconnect();
  }
}
