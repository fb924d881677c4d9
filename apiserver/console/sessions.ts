import { createHmac } from "node:crypto";
import { type Clock, type Duration, type Instant, seconds } from "../../runtime/clock.ts";
import type { Identity } from "../../runtime/identities.ts";
import { deriveKey } from "../access/keys.ts";
import { limits } from "../limits.ts";
import type { Store } from "../store/store.ts";

/** What a link or a session stands for. */
export type Grant = { expires: Instant } & (
  | { token: string }
  /** `oidc` holds the settings by which a provider vouched for the user. Left out: a certificate did. */
  | { identity: Identity; oidc?: object }
);

type Purpose = "link" | "session";

const VERSION = 1;

/**
 * Links and sessions, in the store that all API servers share. Both the place of a record and the key that seals it
 * derive from a secret that only its holder has, so a copy of etcd signs nobody in and gives no token away.
 */
export class Sessions {
  readonly #store: Store;
  readonly #key: Buffer;
  readonly #clock: Clock;

  constructor(store: Store, masterKey: Buffer, clock: Clock) {
    this.#store = store;
    this.#key = deriveKey(masterKey, "sessions");
    this.#clock = clock;
  }

  async keep(purpose: Purpose, secret: string, grant: Grant): Promise<void> {
    const { EncryptJWT } = await import("jose");
    const lifetime = limits.console[purpose];
    const sealed = await new EncryptJWT({ version: VERSION, grant, until: this.#clock.now() + lifetime })
      .setProtectedHeader({ alg: "dir", enc: "A256GCM" })
      .encrypt(this.#derive("seal", secret));
    const write = { key: this.#place(purpose, secret), value: Buffer.from(sealed), lifetimeSeconds: lifetime / 1000 };
    await this.#store.commit({ guards: new Map(), writes: [write] });
  }

  async find(purpose: Purpose, secret: string): Promise<Grant | undefined> {
    const { value } = await this.#store.read(this.#place(purpose, secret));
    if (!value) return undefined;
    const { jwtDecrypt } = await import("jose");
    const { payload } = await jwtDecrypt<{ version: number; grant: Grant; until: Instant }>(
      value.toString(),
      this.#derive("seal", secret),
    );
    const { version, grant, until } = payload;
    return version === VERSION && this.#clock.now() < Math.min(until, grant.expires) ? grant : undefined;
  }

  /** Of all who bring one link, on any servers, one gets its grant. */
  async redeem(code: string): Promise<Grant | undefined> {
    const grant = await this.find("link", code);
    if (!grant) return undefined;
    const used = { key: this.#place("used", code), value: Buffer.from(`${VERSION}`) };
    const writes = [{ key: this.#place("link", code) }, { ...used, lifetimeSeconds: limits.console.link / 1000 }];
    return (await this.#store.commit({ guards: new Map([[used.key, 0]]), writes })) ? grant : undefined;
  }

  async end(secret: string): Promise<void> {
    await this.#store.commit({ guards: new Map(), writes: [{ key: this.#place("session", secret) }] });
  }

  /** Makes a function that says whether a session has ended, on any server. Asking it is what makes it look again. */
  follow(secret: string): () => boolean {
    let ended = false;
    let lookedAt: Duration = this.#clock.elapsed();
    return () => {
      if (!ended && this.#clock.elapsed() - lookedAt >= seconds(1)) {
        lookedAt = this.#clock.elapsed();
        this.#store.read(this.#place("session", secret)).then(
          ({ value }) => (ended = !value),
          // A store that is away ends no session.
          () => {},
        );
      }
      return ended;
    };
  }

  #derive(use: string, secret: string): Buffer {
    return createHmac("sha256", this.#key).update(`${use}\0${secret}`).digest();
  }

  #place(use: Purpose | "used", secret: string): string {
    return `/skerry/sessions/${this.#derive(use, secret).toString("hex")}`;
  }
}
