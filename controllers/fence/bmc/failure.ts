import { type BmcAccess, BmcFailed } from "./bmc.ts";

const LONGEST_QUOTE = 200;

export const unreachable = ({ address }: BmcAccess, what: string) =>
  new BmcFailed("BmcUnreachable", `${address} ${what}`);

export const refused = ({ address }: BmcAccess, what: string) => new BmcFailed("BmcRefused", `${address} ${what}`);

export const wrongCredentials = (access: BmcAccess) =>
  refused(access, `refuses the user name or password; correct them in the Secret ${access.credentialsSecret}`);

export const cutShort = (access: BmcAccess) => unreachable(access, "had not answered when the call was given up");

/** A BMC's or a program's own words, fit for a status: short, on one line, and without the password. */
export function quote(words: string, { password }: BmcAccess): string {
  const harmless = password ? words.replaceAll(password, "***") : words;
  return harmless
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim()
    .slice(0, LONGEST_QUOTE);
}
