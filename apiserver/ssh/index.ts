import type { Socket } from "node:net";
import { Value } from "@sinclair/typebox/value";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { DEFAULT_SSH_SECONDS, LONGEST_SSH_SECONDS, type SshAccess, SshRequest } from "../../resources/sandbox-ssh.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import { sshKeyOf } from "../../runtime/ssh-key.ts";
import { deriveKey } from "../access/keys.ts";
import { objectsIn } from "../access/objects.ts";
import { answer } from "../answer.ts";
import { readObject } from "../body/read-body.ts";
import type { Call, Endpoint } from "../endpoint.ts";
import { badRequest, conflict, notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import type { Gateway } from "./gateway.ts";
import { isLeased, userFor } from "./passes.ts";

/** SSH to sandboxes: the subresource that gives access, and what takes the connections. ssh2 is loaded at first use. */
export function sshAccess(services: Services, masterKey: Buffer, log: Log) {
  const { cache, clock } = services;
  const objects = objectsIn(cache);
  const secret = deriveKey(masterKey, "ssh-passes");
  const hostKey = () => sshKeyOf(deriveKey(masterKey, "ssh-host"));
  let gateway: Promise<Gateway> | undefined;
  const loaded = () => {
    gateway ??= import("./gateway.ts").then(({ Gateway }) => new Gateway(services, hostKey().privateKey, secret, log));
    return gateway;
  };

  async function grant({ name = "", namespace, incoming, response }: Call): Promise<void> {
    const request = await readObject(incoming, clock);
    if (!Value.Check(SshRequest, request)) {
      throw badRequest(
        `send {"publicKey": "ssh-ed25519 ..."}, and perhaps expirationSeconds, up to ${LONGEST_SSH_SECONDS}`,
      );
    }
    await cache.catchUp();
    const sandbox = objects.get(Sandbox, { name, namespace });
    if (!sandbox) throw notFound(Sandbox, name);
    if (!isLeased(sandbox, clock.now())) throw conflict(Sandbox, name, "only one that is Allocated can be reached");
    const key = (await loaded()).readKey(request.publicKey);
    if (!key) throw badRequest("publicKey must be the line of a .pub file, such as ssh-keygen writes");
    // The name has whole seconds.
    const until = clock.now() + seconds(request.expirationSeconds ?? DEFAULT_SSH_SECONDS) + 999;
    const user = userFor(secret, sandbox, key, until);
    const access: SshAccess = { user, hostKey: hostKey().publicKey, expirationTimestamp: timestamp(until) };
    answer(response, 201, JSON.stringify(access));
  }

  const stream = "Lets a public key open SSH connections to the machine, for a while.";
  const endpoint: Endpoint = { kind: Sandbox, subresource: "ssh", stream, verbs: { create: grant } };

  async function take(socket: Socket): Promise<void> {
    await cache.catchUp();
    // A cluster that has no sandboxes speaks no SSH.
    if ([SandboxClass, Sandbox].every((kind) => cache.of(kind).list(cache.revision).next().done)) socket.destroy();
    else (await loaded()).take(socket);
  }

  return {
    endpoint,
    take: (socket: Socket) =>
      void take(socket).catch((error) => {
        log.warn(`cannot take an SSH connection: ${messageOf(error)}`);
        socket.destroy();
      }),
  };
}
