import type { IncomingMessage, ServerResponse } from "node:http";
import type { TLSSocket } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret, textIn } from "../../resources/core/secret.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { type Clock, type Duration, minutes } from "../../runtime/clock.ts";
import { LINK_PATH, type Link, PROVIDER_PATH, SESSION_PATH, type SignedIn } from "../../runtime/console-protocol.ts";
import { accountNamed, type Identity } from "../../runtime/identities.ts";
import type { Audit } from "../access/audit.ts";
import { type Credential, unauthorized } from "../access/credential.ts";
import { impersonation, signedIn } from "../access/impersonation.ts";
import type { Objects } from "../access/objects.ts";
import type { OidcTokens } from "../access/oidc.ts";
import type { Rights } from "../access/rights.ts";
import { answer } from "../answer.ts";
import { type Authenticate, bearerToken } from "../authenticate.ts";
import { decodeJson, readChunks } from "../body/read-body.ts";
import { limits } from "../limits.ts";
import { badRequest, tooMany } from "../refusals.ts";
import type { Store } from "../store/store.ts";
import { cookieLine, cookieName, isBrowser, refuseOtherSites, secretOf, sessionSecret } from "./browser-proof.ts";
import { type Grant, Sessions } from "./sessions.ts";

interface Parts {
  store: Store;
  masterKey: Buffer;
  /** By certificate or token. */
  authenticate: Authenticate;
  verifyToken(token: string): Promise<Credential>;
  oidc: OidcTokens;
  objects: Objects;
  rights: Rights;
  audit: Audit;
  catchUp(): Promise<void>;
  clock: Clock;
  newUid(): string;
}

export type Route = (incoming: IncomingMessage, response: ServerResponse) => Promise<void>;

const ENDED = "the session has ended";
const signInAgain = (cause: string) => new ApiError(401, "Unauthorized", `Unauthorized: ${cause}; sign in again`);

/** How browsers get a session, by "METHOD PATH", and the API's authentication with sessions added. */
export function consoleSignIn(parts: Parts): { routes: Map<string, Route>; authenticate: Authenticate } {
  const { masterKey, verifyToken, oidc, objects, rights, audit, catchUp, clock, newUid } = parts;
  const sessions = new Sessions(parts.store, masterKey, clock);
  const cookie = cookieName(masterKey);
  const count = signInCounter(clock);
  const oidcSettings = () => objects.get(Cluster, { name: CLUSTER_NAME })?.spec.oidc;
  const latestEnd = () => clock.now() + limits.console.session;

  /** A grant is never worth more than what it was given for. */
  async function credentialOf(grant: Grant): Promise<Credential> {
    if ("token" in grant) return verifyToken(grant.token);
    const holds = () => !grant.oidc || isDeepStrictEqual(grant.oidc, oidcSettings());
    return { identity: grant.identity, lapse: () => (holds() ? undefined : "the cluster's spec.oidc has changed") };
  }

  async function authenticate(incoming: IncomingMessage): Promise<Credential> {
    if (incoming.headers.authorization) return parts.authenticate(incoming);
    const secret = sessionSecret(incoming, cookie);
    // A browser that was given a client certificate would show it for any page.
    if (secret !== undefined || isBrowser(incoming)) refuseOtherSites(incoming);
    if (secret === undefined) return parts.authenticate(incoming);
    const grant = await sessions.find("session", secret);
    if (!grant) throw signInAgain(ENDED);
    const { identity, lapse } = await credentialOf(grant);
    const hasEnded = sessions.follow(secret);
    return { identity, session: true, lapse: () => (hasEnded() || clock.now() >= grant.expires ? ENDED : lapse()) };
  }

  async function proven({ identity, lapse }: Credential): Promise<Identity> {
    await catchUp();
    const cause = lapse();
    if (cause) throw signInAgain(cause);
    return signedIn(identity);
  }

  async function keep(purpose: "link" | "session", secret: string, grant: Grant, incoming: IncomingMessage) {
    const identity = await proven(await credentialOf(grant));
    count(identity);
    await sessions.keep(purpose, secret, grant);
    audit.signedIn(
      { ...identity, address: incoming.socket.remoteAddress },
      purpose === "link" ? LINK_PATH : SESSION_PATH,
    );
  }

  async function grantFor(incoming: IncomingMessage): Promise<Grant> {
    const chunks: Buffer[] = [];
    await readChunks(incoming, clock, limits.console.bodyBytes, (chunk) => chunks.push(chunk));
    const { token, link, code, verifier, nonce } = Object(decodeJson(Buffer.concat(chunks)));
    await catchUp();
    if (typeof token === "string") return { token, expires: latestEnd() };
    if (typeof link === "string") {
      const grant = await sessions.redeem(link);
      if (grant) return grant;
      throw new ApiError(401, "Unauthorized", "this link has been used or has expired; run kubectl skerry ui again");
    }
    if (![code, verifier, nonce].every((part) => typeof part === "string")) {
      throw badRequest("to sign in, send a token, a link, or a provider's code with its verifier and nonce");
    }
    const settings = oidcSettings();
    if (!settings) throw unauthorized("this cluster has no OIDC provider");
    const name = settings.clientSecretName;
    const secret = name && textIn(objects.get(Secret, { namespace: SYSTEM_NAMESPACE, name }), "clientSecret")?.trim();
    if (name && !secret) throw badRequest(`Secret ${SYSTEM_NAMESPACE}/${name} with the key clientSecret is missing`);
    const identity = await oidc.redeem(settings, { code, verifier, nonce, secret, redirect: homeOf(incoming) });
    return { identity, oidc: settings, expires: latestEnd() };
  }

  const signIn: Route = async (incoming, response) => {
    const [value, key] = [newUid(), newUid()];
    await keep("session", secretOf(value, key), await grantFor(incoming), incoming);
    response.setHeader("set-cookie", cookieLine(cookie, value, limits.console.session / 1000));
    answer(response, 201, JSON.stringify({ key }));
  };

  const whoIsIt: Route = async (incoming, response) => {
    const identity = await proven(await authenticate(incoming));
    answer(
      response,
      200,
      JSON.stringify({ ...identity, namespaces: rights.namespacesOf(identity) } satisfies SignedIn),
    );
  };

  const signOut: Route = async (incoming, response) => {
    const secret = sessionSecret(incoming, cookie);
    if (secret && (await sessions.find("session", secret))) await sessions.end(secret);
    response.setHeader("set-cookie", cookieLine(cookie, "", 0));
    answer(response, 200, "{}");
  };

  const makeLink: Route = async (incoming, response) => {
    // A session proves nothing here, or it could prolong itself for ever.
    const { identity } = await parts.authenticate(incoming);
    if (impersonation(incoming)) throw badRequest("a link signs in as yourself; leave out --as");
    const token = bearerToken(incoming);
    const certificateEnd = () => Date.parse((incoming.socket as TLSSocket).getPeerCertificate().valid_to);
    const grant = token
      ? { token, expires: latestEnd() }
      : { identity, expires: Math.min(latestEnd(), certificateEnd()) };
    const code = newUid();
    await keep("link", code, grant, incoming);
    answer(
      response,
      201,
      JSON.stringify({ code, expires: timestamp(clock.now() + limits.console.link) } satisfies Link),
    );
  };

  const provider: Route = async (incoming, response) => {
    const settings = oidcSettings();
    answer(response, 200, JSON.stringify(settings ? await oidc.signInAt(settings, homeOf(incoming)) : null));
  };

  const guarded =
    (route: Route): Route =>
    (incoming, response) => {
      refuseOtherSites(incoming);
      response.setHeader("cache-control", "no-store");
      return route(incoming, response);
    };
  const routes = new Map([
    [`POST ${SESSION_PATH}`, guarded(signIn)],
    [`GET ${SESSION_PATH}`, guarded(whoIsIt)],
    [`DELETE ${SESSION_PATH}`, guarded(signOut)],
    [`POST ${LINK_PATH}`, guarded(makeLink)],
    [`GET ${PROVIDER_PATH}`, guarded(provider)],
  ]);
  return { routes, authenticate };
}

/** Where a provider sends the browser back to. It takes only the addresses that are registered with it. */
const homeOf = ({ headers }: IncomingMessage) => `https://${headers.host}/`;

/** Each sign-in is stored, so there is a limit. The accounts of one namespace share it, since a tenant can make more. */
function signInCounter(clock: Clock): (identity: Identity) => void {
  const counts = new Map<string, number>();
  let since: Duration = clock.elapsed();
  return ({ user }) => {
    if (clock.elapsed() - since > minutes(60)) {
      counts.clear();
      since = clock.elapsed();
    }
    const namespace = accountNamed(user)?.namespace;
    const holder = namespace && namespace !== SYSTEM_NAMESPACE ? `namespace ${namespace}` : `user "${user}"`;
    const count = (counts.get(holder) ?? 0) + 1;
    if (count > limits.console.signInsPerHour) {
      throw tooMany(`${holder} has had ${limits.console.signInsPerHour} links and sessions this hour; try later`, 0);
    }
    counts.set(holder, count);
  };
}
