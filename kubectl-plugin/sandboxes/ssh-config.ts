import { randomBytes } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { json } from "node:stream/consumers";
import { Sandbox } from "../../resources/sandbox.ts";
import type { SshAccess, SshRequest } from "../../resources/sandbox-ssh.ts";
import { pathOf } from "../../runtime/client.ts";
import type { Duration } from "../../runtime/clock.ts";
import { writeAtomically } from "../../runtime/files.ts";
import { sshKeyOf } from "../../runtime/ssh-key.ts";
import type { Session } from "../session.ts";

const HOST_KEY_ALIAS = "skerry-sandboxes";

/** Makes a key that opens this Sandbox, and resolves to the file for `ssh -F`, in which it is a host of its name. */
export async function writeSshConfig(session: Session, name: string, folder: string, valid?: Duration) {
  const { client, connection, namespace } = session;
  const { privateKey, publicKey } = sshKeyOf(randomBytes(32));
  const body: SshRequest = { publicKey, ...(valid && { expirationSeconds: valid / 1000 }) };
  const path = pathOf(Sandbox, { name, namespace }, "ssh");
  const { user, hostKey } = (await json(await client.send({ method: "POST", path, body }))) as SshAccess;

  const { hostname, port } = new URL(connection.server);
  const [config = "", key = "", hosts = ""] = ["config", "key", "known_hosts"].map((file) =>
    join(resolve(folder), `${name}.${file}`),
  );
  const quoted = (file: string) => JSON.stringify(file.replaceAll("%", "%%"));
  const settings = [
    `HostName ${hostname.replace(/^\[|\]$/g, "")}`,
    `Port ${port || 443}`,
    `User ${user}`,
    `IdentityFile ${quoted(key)}`,
    "IdentitiesOnly yes",
    `UserKnownHostsFile ${quoted(hosts)}`,
    `HostKeyAlias ${HOST_KEY_ALIAS}`,
    "StrictHostKeyChecking yes",
  ];
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await writeAtomically(key, privateKey, 0o600);
  await writeAtomically(hosts, `${HOST_KEY_ALIAS} ${hostKey}\n`, 0o600);
  await writeAtomically(config, `Host ${name}\n${settings.map((line) => `  ${line}\n`).join("")}`, 0o600);
  return config;
}
