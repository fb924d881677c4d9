import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { isDeepStrictEqual } from "node:util";
import type { JWTPayload, JWTVerifyGetKey } from "jose";
import type { OidcSettings } from "../../resources/authentication.ts";
import { type Clock, seconds } from "../../runtime/clock.ts";
import type { SignInProvider } from "../../runtime/console-protocol.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Identity } from "../../runtime/identities.ts";
import type { Log } from "../../runtime/log.ts";
import { limits } from "../limits.ts";
import { unavailable } from "../refusals.ts";
import { type Credential, unauthorized } from "./credential.ts";

const ALGORITHMS = ["RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits)).concat("EdDSA");

class ProviderAway extends Error {}

/** What a browser brings back from the provider, and what goes with it. */
interface Authorization {
  code: string;
  verifier: string;
  nonce: string;
  redirect: string;
  secret: string | undefined;
}

/** Checks the ID tokens of the provider that the Cluster names. */
export class OidcTokens {
  readonly #world: { settings(): OidcSettings | undefined; clock: Clock; log: Log };
  #provider: { settings: OidcSettings; keys: Promise<JWTVerifyGetKey> } | undefined;
  #description: { settings: OidcSettings; found: Promise<Record<string, unknown>>; until: number } | undefined;
  #lastFailure = "";

  constructor(world: { settings(): OidcSettings | undefined; clock: Clock; log: Log }) {
    this.#world = world;
  }

  async verify(token: string, issuer: unknown): Promise<Credential> {
    const { clock } = this.#world;
    const settings = this.#world.settings();
    if (!settings || settings.issuer !== issuer) throw unauthorized("the token's issuer is not one that is trusted");
    const claims = await this.#claims(token, settings);
    return {
      identity: identityIn(claims, settings),
      lapse: () => {
        if (clock.now() >= seconds(claims.exp ?? 0)) return "the token has expired";
        return isDeepStrictEqual(this.#world.settings(), settings) ? undefined : "the cluster's spec.oidc has changed";
      },
    };
  }

  /** Where a browser begins the authorization code flow, to come back to `redirect`. */
  async signInAt(settings: OidcSettings, redirect: string): Promise<SignInProvider> {
    const found = await this.#describe(settings);
    const offered = [found.scopes_supported].flat();
    const url = new URL(`${found.authorization_endpoint}`);
    const scope = ["openid", ...["profile", "email", "groups"].filter((one) => offered.includes(one))].join(" ");
    const query = { response_type: "code", client_id: settings.clientId, redirect_uri: redirect, scope };
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    return { issuer: settings.issuer, authorizationUrl: url.href };
  }

  /** Whom an authorization code stands for. */
  async redeem(settings: OidcSettings, { code, verifier, nonce, redirect, secret }: Authorization): Promise<Identity> {
    const { clientId, certificateAuthority } = settings;
    const form = { grant_type: "authorization_code", code, code_verifier: verifier, redirect_uri: redirect };
    const body = `${new URLSearchParams({ ...form, client_id: clientId })}`;
    // Node takes `auth` as it is, and OAuth wants both parts escaped.
    const auth = secret && [clientId, secret].map(encodeURIComponent).join(":");
    const url = `${(await this.#describe(settings)).token_endpoint}`;
    const tokens = await download(url, certificateAuthority, { body, auth }).catch((error) => this.#away(error));
    if (typeof tokens.id_token !== "string") {
      throw unauthorized(`the provider gave no ID token (${tokens.error_description ?? tokens.error ?? "no cause"})`);
    }
    const claims = await this.#claims(tokens.id_token, settings);
    if (claims.nonce !== nonce) throw unauthorized("the ID token is from another sign-in");
    return identityIn(claims, settings);
  }

  /** Anyone can ask for it, so the provider is asked at most once in a while. */
  #describe(settings: OidcSettings): Promise<Record<string, unknown>> {
    const now = this.#world.clock.elapsed();
    const known = this.#description;
    if (known && now < known.until && isDeepStrictEqual(known.settings, settings)) return known.found;
    const found = discover(settings)
      .then((document) => {
        const lacking = ["authorization_endpoint", "token_endpoint"].find(
          (field) => !`${document[field]}`.startsWith("https://") || !URL.canParse(`${document[field]}`),
        );
        if (lacking) throw new ProviderAway(`${settings.issuer} gives no https:// ${lacking}`);
        return document;
      })
      .catch((error) => this.#away(error));
    this.#description = { settings, found, until: now + seconds(10) };
    return found;
  }

  #away(error: unknown): never {
    const cause = messageOf(error);
    if (cause !== this.#lastFailure) this.#world.log.warn("no sign-in by OIDC", { cause });
    this.#lastFailure = cause;
    throw unavailable("the OIDC provider does not answer as it should; see the API server's log");
  }

  async #claims(token: string, settings: OidcSettings): Promise<JWTPayload> {
    const { jwtVerify } = await import("jose");
    if (!this.#provider || !isDeepStrictEqual(this.#provider.settings, settings)) {
      this.#provider = { settings, keys: discoverKeys(settings) };
    }
    const { keys } = this.#provider;
    const keyFor: JWTVerifyGetKey = async (...sought) => (await keys)(...sought);
    keys.catch(() => {
      if (this.#provider?.keys === keys) this.#provider = undefined;
    });
    try {
      const { payload } = await jwtVerify(token, keyFor, {
        algorithms: ALGORITHMS,
        issuer: settings.issuer,
        audience: settings.clientId,
        requiredClaims: ["exp"],
        currentDate: new Date(this.#world.clock.now()),
        // For a provider whose clock is ahead. Expiry gets no grace: see `lapse`.
        clockTolerance: 60,
      });
      return payload;
    } catch (error) {
      if (!(error instanceof ProviderAway)) throw unauthorized(`the ID token is refused (${messageOf(error)})`);
      if (error.message !== this.#lastFailure) this.#world.log.warn("no keys from OIDC", { cause: error.message });
      this.#lastFailure = error.message;
      throw unavailable("the OIDC provider's keys cannot be fetched; see the API server's log");
    }
  }
}

/** Whatever a provider says, it cannot name one of Skerry's own users or groups. */
export function identityIn(claims: JWTPayload, settings: OidcSettings): Identity {
  const { usernameClaim, usernamePrefix, groupsClaim, groupsPrefix } = settings;
  const isOurs = (name: string) => name.startsWith("system:");
  const name = claims[usernameClaim];
  if (typeof name !== "string" || !name) throw unauthorized(`the ID token has no claim "${usernameClaim}"`);
  if (usernameClaim === "email" && (claims.email_verified ?? true) !== true) {
    throw unauthorized("the provider has not verified this e-mail address");
  }
  if (isOurs(usernamePrefix + name)) throw unauthorized('a user\'s name may not begin with "system:"');
  const groups = [claims[groupsClaim]].flat().flatMap((one) => (typeof one === "string" ? groupsPrefix + one : []));
  return { user: usernamePrefix + name, groups: groups.filter((group) => !isOurs(group)) };
}

async function discover({ issuer, certificateAuthority }: OidcSettings): Promise<Record<string, unknown>> {
  const found = await download(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`, certificateAuthority);
  if (found.issuer !== issuer) throw new ProviderAway(`it calls itself ${found.issuer}; put that in spec.oidc.issuer`);
  return found;
}

async function discoverKeys(settings: OidcSettings): Promise<JWTVerifyGetKey> {
  const { createRemoteJWKSet, customFetch } = await import("jose");
  const { issuer, certificateAuthority } = settings;
  const found = await discover(settings);
  if (!URL.canParse(`${found.jwks_uri}`)) throw new ProviderAway(`${issuer} gives no jwks_uri`);
  return createRemoteJWKSet(new URL(`${found.jwks_uri}`), {
    [customFetch]: async (url: string) => Response.json(await download(url, certificateAuthority)),
  });
}

// fetch cannot be given a CA.
async function download(
  url: string,
  ca: string | undefined,
  form?: { body: string; auth: string | undefined },
): Promise<Record<string, unknown>> {
  const posting = form && {
    method: "POST",
    auth: form.auth,
    headers: { "content-type": "application/x-www-form-urlencoded" },
  };
  try {
    const answer = await new Promise<IncomingMessage>((resolve, reject) => {
      const signal = AbortSignal.timeout(limits.providerTime);
      request(url, { ca, agent: false, signal, ...posting }, resolve)
        .on("error", reject)
        .end(form?.body);
    });
    let text = "";
    for await (const chunk of answer.setEncoding("utf8")) {
      text += chunk;
      if (text.length > limits.bodyBytes) throw new Error("the answer is too large");
    }
    // A token endpoint says in its body why it refuses.
    const isRefusal = form && [400, 401].includes(answer.statusCode ?? 0);
    if (answer.statusCode !== 200 && !isRefusal) throw new Error(`it answered ${answer.statusCode}`);
    return { ...JSON.parse(text) };
  } catch (error) {
    throw new ProviderAway(`${url}: ${messageOf(error)}`);
  }
}
