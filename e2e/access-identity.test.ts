import { once } from "node:events";
import { createServer, type Server } from "node:https";
import type { AddressInfo } from "node:net";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import Provider from "oidc-provider";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { createAuthority, issue } from "../cmd/pki/issue.ts";
import { Cluster } from "../resources/cluster.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { RoleBinding } from "../resources/core/rbac.ts";
import { administrator } from "../runtime/identities.ts";
import type { Connection } from "../runtime/transport.ts";
import type { TestCluster } from "./support/cluster.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { anonymous, ask, grant } from "./support/tenants.ts";

let plane: ControlPlane;

const withToken = (token: string): Connection => ({ ...anonymous(plane.connection), token });
const whoami = (connection: Connection) =>
  ask(connection, "POST", "/apis/authentication.k8s.io/v1/selfsubjectreviews", {});
const refused = (cause: string) => ({ code: 401, body: expect.stringContaining(cause) });

/** Opens a watch that shows at least one object. `ended` resolves when the server cuts it off. */
async function openWatch({ client }: TestCluster) {
  const events = client.watch(ConfigMap, { namespace: "team" });
  await events.next();
  const ended = (async () => {
    for await (const _event of events);
  })().catch(() => {});
  return { ended };
}

beforeAll(async () => {
  plane = await startControlPlane();
  await plane.client.create(Namespace, { metadata: { name: "team" } });
  await plane.client.create(ConfigMap, { metadata: { namespace: "team", name: "settings" } });
});
afterAll(() => plane.stop());

test("a certificate from another CA proves nothing", async () => {
  const pair = await issue(
    { identity: administrator, hosts: [] },
    await createAuthority("other", Date.now()),
    Date.now(),
  );
  expect(await whoami({ ...anonymous(plane.connection), ...pair })).toMatchObject(refused("certificate"));
});

describe("a granted kubeconfig", () => {
  test("is void at once when it is revoked, watches included, and stays so when the name is granted again", async () => {
    const alice = await grant(plane, "alice", "-n", "team");
    expect(await alice.kubectlOk(["get", "configmaps", "-o", "name"])).toBe("configmap/settings");
    const { ended } = await openWatch(alice);
    await plane.kubectlOk(["skerry", "revoke", "alice", "-n", "team"]);
    expect(await whoami(alice.connection)).toMatchObject(refused("ServiceAccount was deleted"));
    expect((await plane.client.list(RoleBinding, { namespace: "team" })).items).toEqual([]);
    await ended;
    await grant(plane, "alice", "-n", "team");
    expect((await whoami(alice.connection)).code).toBe(401);
  });

  test("takes on the role of a later grant, and loses the watches that this does not allow", async () => {
    await plane.kubectlOk(["create", "clusterrole", "vm-lister", "--verb=list", "--resource=vm"]);
    const bob = await grant(plane, "bob", "-n", "team", "--role", "edit");
    const { ended } = await openWatch(bob);
    await grant(plane, "bob", "-n", "team", "--role", "vm-lister");
    await expect(bob.client.list(ConfigMap, { namespace: "team" })).rejects.toMatchObject({ code: 403 });
    await ended;
  });

  test("expires", async () => {
    const { connection } = await grant(plane, "brief", "-n", "team", "--duration", "2s");
    await expect.poll(() => whoami(connection)).toMatchObject(refused("expired"));
  });

  test("can make a further administrator, who outlives a restart and can be revoked", async () => {
    const oncall = await grant(plane, "oncall", "--cluster-wide", "--role", "cluster-admin");
    await plane.kill("apiserver");
    await expect.poll(() => whoami(oncall.connection).catch(() => {})).toMatchObject({ code: 201 });
    await oncall.client.create(Namespace, { metadata: { name: "made" } });
    await grant(oncall, "carol", "-n", "made", "--role", "admin");
    await plane.kubectlOk(["skerry", "revoke", "oncall", "--cluster-wide"]);
    expect((await whoami(oncall.connection)).code).toBe(401);
  });

  test("is not made for a role or a namespace that does not exist, nor revoked from nobody", async () => {
    const failure = async (line: string) => (await plane.kubectl(["skerry", ...line.split(" ")])).stderr;
    expect(await failure("grant dan -n team --role amdin")).toContain("there is no ClusterRole amdin");
    expect(await failure("grant dan -n taem")).toContain('namespaces "taem" not found');
    expect(await failure("revoke dan -n team")).toContain("dan has no grant in namespace team");
  });

  test("holds a token that cannot be altered or left unsigned", async () => {
    const { token = "" } = (await grant(plane, "erin", "-n", "team")).connection;
    const [header, payload = "", signature] = token.split(".");
    const claims = JSON.parse(Buffer.from(payload, "base64url").toString());
    const longer = Buffer.from(JSON.stringify({ ...claims, exp: claims.exp + 1 })).toString("base64url");
    expect((await whoami(withToken(token))).code).toBe(201);
    for (const forged of [`${header}.${longer}.${signature}`, new UnsecuredJWT(claims).encode(), "nonsense"]) {
      expect((await whoami(withToken(forged))).code).toBe(401);
    }
  });
});

describe("OIDC", () => {
  let server: Server;
  let issuer: string;
  let ca: string;
  let signingKey: CryptoKey;

  /** Signs in at the provider as a browser would, and resolves to the ID token. */
  async function signIn(login: string, client: string): Promise<string> {
    const cookies = new Map<string, string>();
    const query = { client_id: client, response_type: "id_token", scope: "openid", nonce: "n" };
    let url = new URL(`/auth?${new URLSearchParams(query)}`, issuer);
    const prompts = ["login", "consent"];
    while (url.origin === issuer) {
      const form = url.pathname.startsWith("/interaction") && `prompt=${prompts.shift()}&login=${login}&password=x`;
      const { headers } = await ask(
        { server: issuer, ca },
        form ? "POST" : "GET",
        url.pathname + url.search,
        form || "",
        {
          "content-type": "application/x-www-form-urlencoded",
          cookie: [...cookies.values()].join("; "),
        },
      );
      for (const line of headers["set-cookie"] ?? []) cookies.set(line.replace(/=.*/, ""), line.replace(/;.*/, ""));
      if (!headers.location) throw new Error(`the provider stopped at ${url}`);
      url = new URL(headers.location, issuer);
    }
    return new URLSearchParams(url.hash.slice(1)).get("id_token") ?? "";
  }

  const configure = (oidc: object | null) => plane.client.patch(Cluster, { name: "cluster" }, { spec: { oidc } });

  beforeAll(async () => {
    const authority = await createAuthority("provider", Date.now());
    ca = authority.cert;
    server = createServer(
      await issue({ identity: { user: "idp", groups: [] }, hosts: ["127.0.0.1"] }, authority, Date.now()),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    issuer = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
    signingKey = (await generateKeyPair("RS256", { extractable: true })).privateKey;
    const provider = new Provider(issuer, {
      jwks: { keys: [await exportJWK(signingKey)] },
      cookies: { keys: ["test"] },
      ttl: { Interaction: 3600, Session: 3600, Grant: 3600, IdToken: 3600 },
      claims: { openid: ["sub", "groups"] },
      clients: ["skerry", "wiki"].map((client_id) => ({
        client_id,
        grant_types: ["implicit"],
        response_types: ["id_token"],
        token_endpoint_auth_method: "none",
        redirect_uris: ["https://client.invalid/"],
      })),
      findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, groups: ["devs", "system:masters"] }) }),
    });
    server.on("request", provider.callback());
  });
  afterAll(() => {
    server.closeAllConnections();
    server.close();
  });

  test("signs a provider's user in, with its groups, for as long as the Cluster names that provider", async () => {
    const token = await signIn("olga", "skerry");
    await configure(null);
    expect(await whoami(withToken(token))).toMatchObject(refused("issuer"));
    await configure({ issuer, clientId: "skerry", certificateAuthority: ca });
    await plane.kubectlOk("create rolebinding devs -n team --clusterrole=view --group=oidc:devs".split(" "));
    const olga = (line: string) => plane.kubectl([`--token=${token}`, ...line.split(" ")]);
    expect((await olga("auth whoami")).stdout).toMatch(/oidc:olga\n.*oidc:devs/);
    expect((await olga("get configmaps -n team")).stdout).toContain("settings");
    expect((await olga("get configmaps -n default")).stderr).toContain("Forbidden");
    await configure(null);
    expect((await whoami(withToken(token))).code).toBe(401);
  });

  test("refuses a token for another client, an expired one and one with a foreign signature", async () => {
    await configure({ issuer, clientId: "skerry", certificateAuthority: ca });
    const signed = (key: CryptoKey, expiry: string) =>
      new SignJWT({ iss: issuer, aud: "skerry", sub: "olga" })
        .setProtectedHeader({ alg: "RS256" })
        .setExpirationTime(expiry)
        .sign(key);
    expect((await whoami(withToken(await signed(signingKey, "1h")))).code).toBe(201);
    expect(await whoami(withToken(await signIn("olga", "wiki")))).toMatchObject(refused("aud"));
    expect(await whoami(withToken(await signed(signingKey, "-1s")))).toMatchObject(refused("exp"));
    const { privateKey } = await generateKeyPair("RS256");
    expect(await whoami(withToken(await signed(privateKey, "1h")))).toMatchObject(refused("signature"));
  });

  test("never yields one of Skerry's own names, even without prefixes", async () => {
    await configure({ issuer, clientId: "skerry", certificateAuthority: ca, usernamePrefix: "", groupsPrefix: "" });
    const { body } = await whoami(withToken(await signIn("olga", "skerry")));
    expect(JSON.parse(body).status.userInfo).toEqual({ username: "olga", groups: ["devs", "system:authenticated"] });
    expect((await whoami(withToken(await signIn("system:node:n1", "skerry")))).code).toBe(401);
    await configure(null);
  });

  test("trusts no provider whose certificate it cannot verify, and says so in the log", async () => {
    const token = await signIn("olga", "skerry");
    await configure({ issuer, clientId: "skerry", certificateAuthority: null });
    expect((await whoami(withToken(token))).code).toBe(503);
    await expect.poll(() => plane.log()).toMatch(/no keys from OIDC/);
    await configure({ certificateAuthority: ca });
    expect((await whoami(withToken(token))).code).toBe(201);
  });
});
