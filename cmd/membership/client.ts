import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { type RequestOptions, request } from "node:https";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { membershipPort } from "../../runtime/coordinator-ports.ts";
import { messageOf } from "../../runtime/errors.ts";
import { apiServer } from "../../runtime/identities.ts";
import type { DataDir } from "../data-dir.ts";
import { readTls } from "../pki/store.ts";
import { readMessage } from "./message.ts";
import type { Answers } from "./protocol.ts";

const DEADLINE = seconds(10);

/** Calls the membership port of the coordinator whose API is at `api`. */
export async function ask<Q extends keyof Answers>(
  api: { address: string; port: number },
  question: Q,
  body: object,
  options: Pick<RequestOptions, "ca" | "cert" | "key" | "rejectUnauthorized" | "signal">,
): Promise<Answers[Q]> {
  const outgoing = request({
    ...options,
    host: api.address,
    port: membershipPort(api),
    method: "POST",
    path: `/${question}`,
    agent: false,
    // Hypervisors have serving certificates of the same authority, and must not be handed a token.
    checkServerIdentity: (_host, { subject }) =>
      subject.CN === apiServer.user ? undefined : new Error(`it is ${subject.CN}, and no coordinator`),
  });
  const timer = setTimeout(() => outgoing.destroy(new Error(`no answer in ${DEADLINE / 1000} s`)), DEADLINE);
  try {
    const response: IncomingMessage = (await once(outgoing.end(JSON.stringify(body)), "response"))[0];
    const text = await readMessage(response);
    if (response.statusCode !== 200) throw ApiError.fromResponse(response.statusCode ?? 0, text);
    return JSON.parse(text);
  } catch (error) {
    if (error instanceof ApiError) throw error;
    throw new Error(`cannot reach a coordinator at ${api.address} port ${membershipPort(api)}: ${messageOf(error)}`);
  } finally {
    clearTimeout(timer);
  }
}

/** Asks the other coordinators in turn, until one answers. */
export async function askAsMember<Q extends "renew" | "seat">(
  dir: DataDir,
  nodeName: string,
  question: Q,
  signal?: AbortSignal,
): Promise<Answers[Q]> {
  const tls = await readTls(dir.pki, "agent");
  const failures = [];
  for (const coordinator of await dir.otherCoordinators(nodeName)) {
    try {
      return await ask(coordinator, question, { nodeName }, { ...tls, signal });
    } catch (error) {
      if (error instanceof ApiError && error.code < 500) throw error;
      failures.push(messageOf(error));
    }
  }
  throw new Error(failures.join("; ") || "this node knows of no coordinator");
}
