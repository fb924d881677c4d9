import { ServiceAccount } from "../../resources/core/service-account.ts";
import { type Clock, type Instant, seconds } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { accountNamed, accountOf } from "../../runtime/identities.ts";
import { type Credential, unauthorized } from "./credential.ts";
import { deriveKey, keyId } from "./keys.ts";
import type { Objects } from "./objects.ts";

export const ACCOUNT_ISSUER = "skerry";

const EXPIRED = "the token has expired";

/** The tokens of ServiceAccounts. None is stored: each names its account's uid, and so dies with that account. */
export class AccountTokens {
  readonly #key: Buffer;
  readonly #keyId: string;
  readonly #objects: Objects;
  readonly #clock: Clock;

  constructor(masterKey: Buffer, objects: Objects, clock: Clock) {
    this.#key = deriveKey(masterKey, "tokens");
    this.#keyId = keyId(masterKey);
    this.#objects = objects;
    this.#clock = clock;
  }

  async issue({ metadata }: ServiceAccount, lifetimeSeconds: number): Promise<{ token: string; expires: Instant }> {
    const { SignJWT } = await import("jose");
    const iat = Math.floor(this.#clock.now() / 1000);
    const exp = iat + lifetimeSeconds;
    const sub = accountOf(metadata.namespace ?? "", metadata.name).user;
    const token = await new SignJWT({ iss: ACCOUNT_ISSUER, sub, uid: metadata.uid, iat, exp })
      .setProtectedHeader({ alg: "HS256", kid: this.#keyId })
      .sign(this.#key);
    return { token, expires: seconds(exp) };
  }

  async verify(token: string): Promise<Credential> {
    const { jwtVerify } = await import("jose");
    const terms = { algorithms: ["HS256"], issuer: ACCOUNT_ISSUER, currentDate: new Date(this.#clock.now()) };
    const { payload } = await jwtVerify(token, this.#key, terms).catch((error) => {
      throw unauthorized(hasCode(error, "ERR_JWT_EXPIRED") ? EXPIRED : "this cluster did not sign the token");
    });
    const { sub = "", exp = 0, uid } = payload;
    const account = accountNamed(sub);
    if (!account) throw unauthorized("the token names no ServiceAccount");
    return {
      identity: accountOf(account.namespace, account.name),
      lapse: () => {
        if (this.#clock.now() >= seconds(exp)) return EXPIRED;
        const metadata = this.#objects.get(ServiceAccount, account)?.metadata;
        const lives = metadata?.uid === uid && !metadata?.deletionTimestamp;
        return lives ? undefined : "the token's ServiceAccount was deleted";
      },
    };
  }
}
