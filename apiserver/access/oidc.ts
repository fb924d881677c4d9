import type { IncomingMessage } from "node:http";
import { get } from "node:https";
import { isDeepStrictEqual } from "node:util";
import type { JWTPayload, JWTVerifyGetKey } from "jose";
import type { OidcSettings } from "../../resources/authentication.ts";
import { type Clock, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Identity } from "../../runtime/identities.ts";
import type { Log } from "../../runtime/log.ts";
import { limits } from "../limits.ts";
import { unavailable } from "../refusals.ts";
import { type Credential, unauthorized } from "./credential.ts";

const ALGORITHMS = ["RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits)).concat("EdDSA");

class ProviderAway extends Error {}

/** Checks the ID tokens of the provider that the Cluster names. */
export class OidcTokens {
  readonly #world: { settings(): OidcSettings | undefined; clock: Clock; log: Log };
  #provider: { settings: OidcSettings; keys: Promise<JWTVerifyGetKey> } | undefined;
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

async function discoverKeys({ issuer, certificateAuthority }: OidcSettings): Promise<JWTVerifyGetKey> {
  const { createRemoteJWKSet, customFetch } = await import("jose");
  const found = await download(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`, certificateAuthority);
  if (found.issuer !== issuer) throw new ProviderAway(`it calls itself ${found.issuer}; put that in spec.oidc.issuer`);
  if (!URL.canParse(`${found.jwks_uri}`)) throw new ProviderAway(`${issuer} gives no jwks_uri`);
  return createRemoteJWKSet(new URL(`${found.jwks_uri}`), {
    [customFetch]: async (url: string) => Response.json(await download(url, certificateAuthority)),
  });
}

// fetch cannot be given a CA.
async function download(url: string, ca: string | undefined): Promise<Record<string, unknown>> {
  try {
    const answer = await new Promise<IncomingMessage>((resolve, reject) => {
      get(url, { ca, agent: false, signal: AbortSignal.timeout(limits.providerTime) }, resolve).on("error", reject);
    });
    let text = "";
    for await (const chunk of answer.setEncoding("utf8")) {
      text += chunk;
      if (text.length > limits.bodyBytes) throw new Error("the answer is too large");
    }
    if (answer.statusCode !== 200) throw new Error(`it answered ${answer.statusCode}`);
    return { ...JSON.parse(text) };
  } catch (error) {
    throw new ProviderAway(`${url}: ${messageOf(error)}`);
  }
}
