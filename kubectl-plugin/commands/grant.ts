import { json } from "node:stream/consumers";
import { ClusterRole } from "../../resources/core/rbac.ts";
import { LONGEST_TOKEN_SECONDS } from "../../resources/core/reviews.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { pathOf } from "../../runtime/client.ts";
import { type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { grantsOf, unless } from "../grants.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";

interface Options {
  role: string;
  duration?: Duration;
  clusterWide?: boolean;
  output?: DataFormat;
}

export async function run(session: Session, user: string, options: Options): Promise<void> {
  const { client } = session;
  const { role, duration = minutes(90 * 24 * 60), clusterWide } = options;
  if (duration > seconds(LONGEST_TOKEN_SECONDS)) throw new Error("--duration can be at most 8760h, which is a year");
  // Whoever may not read roles is told by the server when they bind one that is missing.
  await client.get(ClusterRole, { name: role }).catch((error) => {
    if (isApiError(error, "NotFound")) throw new Error(`there is no ClusterRole ${role}; try view, edit or admin`);
    unless("Forbidden")(error);
  });

  const { kind, account, bindingFor, unbind } = grantsOf(session, user, clusterWide);
  const made = await client.create(ServiceAccount, { metadata: account }).catch(unless("AlreadyExists"));
  try {
    const binding = {
      roleRef: { kind: "ClusterRole" as const, name: role },
      subjects: [{ kind: "ServiceAccount" as const, ...account }],
    };
    await client.create(kind, { metadata: bindingFor(role), ...binding }).catch((error) => {
      unless("AlreadyExists")(error);
      return client.patch(kind, bindingFor(role), binding);
    });
  } catch (error) {
    if (made) await client.delete(ServiceAccount, account).catch(() => {});
    throw error;
  }

  const { status } = (await json(
    await client.send({
      method: "POST",
      path: pathOf(ServiceAccount, account, "token"),
      body: { spec: { expirationSeconds: Math.ceil(duration / 1000) } },
    }),
  )) as { status: { token: string; expirationTimestamp: string } };
  // Last, since those who lower their own role could do no more after it.
  await unbind(role);
  printData(kubeconfig(session, user, status.token), options.output ?? "yaml");
  const scope = clusterWide ? "in the whole cluster" : `in namespace ${account.namespace}`;
  console.error(`${user} has the role ${role} ${scope}. This kubeconfig works until ${status.expirationTimestamp}`);
}

function kubeconfig({ connection: { server, serverName, ca }, namespace }: Session, user: string, token: string) {
  const trust = { "certificate-authority-data": ca && Buffer.from(ca).toString("base64") };
  // Names of its own, so that it can be merged with an administrator's kubeconfig, or another namespace's.
  const name = `${user}@${namespace}`;
  return {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name: "skerry", cluster: { server, "tls-server-name": serverName, ...trust } }],
    users: [{ name, user: { token } }],
    contexts: [{ name, context: { cluster: "skerry", user: name, namespace } }],
    "current-context": name,
  };
}
