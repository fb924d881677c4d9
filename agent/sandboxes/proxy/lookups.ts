import { isIP } from "node:net";
import { type Clock, seconds } from "../../../runtime/clock.ts";
import { ProgramFailed, type Run } from "../../../runtime/process.ts";

export const LOOKUP_TIME = seconds(15);
export const MOST_LOOKUPS = { each: 4, all: 32 };

export type Resolve = (host: string) => Promise<string[]>;

/** A process can be killed. Node's own lookups cannot, and only two run at a time, the agent's own among them. */
export const systemLookup =
  (run: Run): Resolve =>
  async (host) => {
    const lines = await run("getent", ["ahosts", "--", host], { deadline: LOOKUP_TIME }).catch((error) => {
      throw error instanceof ProgramFailed ? new Error(`the node finds no address for ${host}`) : error;
    });
    return [...new Set(lines.match(/^\S+/gm))];
  };

/** Gives each sandbox its own share of `resolve`. A lookup's time includes its wait for a turn. */
export function lookupShares(resolve: Resolve, clock: Clock): () => Resolve {
  const running = new Set<{ share: object }>();
  const waiting = new Set<{ share: object; begin(): Promise<void> }>();

  function admit(): void {
    for (const lookup of waiting) {
      if (running.size >= MOST_LOOKUPS.all) return;
      if ([...running].filter(({ share }) => share === lookup.share).length >= MOST_LOOKUPS.each) continue;
      waiting.delete(lookup);
      running.add(lookup);
      void lookup.begin().then(() => {
        running.delete(lookup);
        admit();
      });
    }
  }

  const inTurn = (share: object, host: string) =>
    new Promise<string[]>((answer, fail) => {
      const lookup = { share, begin: () => resolve(host).then(answer, fail).finally(cancel) };
      const cancel = clock.after(LOOKUP_TIME, () => {
        waiting.delete(lookup);
        fail(new Error(`the node took too long to find the address of ${host}`));
      });
      waiting.add(lookup);
      admit();
    });

  return () => {
    const open = new Map<string, Promise<string[]>>();
    return async (host) => {
      if (isIP(host)) return [host];
      const addresses = open.get(host) ?? inTurn(open, host).finally(() => open.delete(host));
      open.set(host, addresses);
      return addresses;
    };
  };
}
