import { randomBytes } from "node:crypto";
import { isCurrent, verdictOf } from "../../resources/definition/conditions.ts";
import { isOver, Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { ApiError, isApiError } from "../../runtime/api-error.ts";
import { type Duration, minutes, seconds, sleep } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import type { Session } from "../session.ts";

export interface LeaseFlags {
  class: string;
  lifetime?: Duration;
  metadata?: Record<string, string>;
  timeout?: Duration;
}

const RELEASE_PATIENCE = seconds(30);
/** The class's maxWait ends a wait. */
const FOR_EVER = minutes(7 * 24 * 60);

export const newName = (kind: string): string =>
  `${kind.slice(0, 50).replace(/-+$/, "")}-${randomBytes(5).toString("hex")}`;

export async function request({ client, namespace }: Session, name: string, flags: LeaseFlags): Promise<void> {
  const { class: kind, metadata } = flags;
  // A mistyped class would be waited for. The right to lease need not bring the right to look.
  await client.get(SandboxClass, { name: kind }).catch((error) => {
    if (!isApiError(error, "Forbidden")) throw error;
  });
  const lifetime = flags.lifetime ? `${flags.lifetime / 1000}s` : undefined;
  await client.create(Sandbox, { metadata: { name, namespace }, spec: { class: kind, lifetime, metadata } });
}

/** Says once for each reason why it has to wait, unless that is only for its machine to start. */
export function allocated({ client, namespace, clock }: Session, name: string, timeout = FOR_EVER): Promise<Sandbox> {
  const told = new Set(["New", "Allocating"]);
  function isThere(sandbox: Sandbox): boolean {
    const { phase, end } = sandbox.status;
    if (end) throw new Error(`${name}: ${end.message}`);
    const { reason, message } = verdictOf(sandbox);
    if (phase !== "Allocated" && !told.has(reason)) console.error(`${name}: ${message}`);
    told.add(reason);
    return phase === "Allocated" && isCurrent(sandbox);
  }
  return waitFor(client, Sandbox, { name, namespace }, isThere, { timeout, clock });
}

/** Rides out a restart of the API server. */
export async function release({ client, namespace, clock }: Session, name: string): Promise<void> {
  for (const deadline = clock.elapsed() + RELEASE_PATIENCE; ; await sleep(clock, 500)) {
    try {
      return void (await client.patch(Sandbox, { name, namespace }, { spec: { released: true } }));
    } catch (error) {
      const isFinal = error instanceof ApiError && error.code < 500 && error.code !== 429;
      if (isFinal || clock.elapsed() >= deadline) throw error;
    }
  }
}

export const destroyed = ({ client, namespace, clock }: Session, name: string, timeout = minutes(10)) =>
  waitFor(client, Sandbox, { name, namespace }, isOver, { timeout, clock });
