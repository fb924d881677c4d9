import type { Clock } from "../runtime/clock.ts";
import type { TlsFiles } from "../runtime/identities.ts";
import type { Cache } from "./cache/cache.ts";
import type { Writer } from "./write/writer.ts";

/** What handlers work with. */
export interface Services {
  cache: Cache;
  writer: Writer;
  clock: Clock;
  /** The API's only source of randomness. */
  newUid(): string;
  /** For calling agents. */
  tls: TlsFiles;
}
