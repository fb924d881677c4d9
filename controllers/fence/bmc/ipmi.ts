import { seconds } from "../../../runtime/clock.ts";
import { messageOf } from "../../../runtime/errors.ts";
import { ProgramFailed, type Run } from "../../../runtime/process.ts";
import type { BmcAccess, BmcFailed, Bmcs } from "./bmc.ts";
import { cutShort, quote, refused, unreachable, wrongCredentials } from "./failure.ts";

/** Left to choose, ipmitool asks the BMC for its suites, and waits 10 s for one that ignores the question. */
const CIPHER_SUITES = [17, 3];
/** A session is a dozen exchanges, and each that goes unanswered costs a second or two. */
const DEADLINE = seconds(8);
const LONGEST = { username: 16, password: 20 };
const NOT_INSTALLED = 127;

// What ipmitool -v prints. Without -v, a wrong password and a dead BMC look the same.
const NO_CONTACT = /Get Auth Capabilities error|Address lookup for .* failed|Could not open socket/;
const NO_SESSION = /Unable to establish IPMI v2/;
const WRONG_CREDENTIALS =
  /RAKP 2 HMAC is invalid|RAKP . message indicates an error : (unauthorized name|invalid integ)/;
const WRONG_SUITE = /open session response message : .*(algorithm|cipher suite|payload)|Unsupported cipher suite/;
const OTHER_REFUSAL = /(?:response message|indicates an error|(?:Chassis Power|Session Privilege) .*failed) ?: (.+)/;

function argumentsOf({ address, username }: BmcAccess, cipherSuite: number): string[] {
  const { hostname, port } = new URL(address);
  return Object.entries({
    "-I": "lanplus",
    "-H": hostname.replace(/^\[|\]$/g, ""),
    "-p": port || "623",
    "-U": username,
    // The least that may switch the power, so that the account need not be an administrator's.
    "-L": "OPERATOR",
    "-C": String(cipherSuite),
    // One try of one second. The defaults take 20 s to give up on a dead BMC.
    "-N": "1",
    "-R": "1",
  }).flat();
}

function checkCredentials(access: BmcAccess): void {
  for (const key of ["username", "password"] as const) {
    // Node's own complaint about a NUL would repeat the value.
    if (Buffer.byteLength(access[key]) <= LONGEST[key] && !access[key].includes("\0")) continue;
    const rule = `IPMI takes at most ${LONGEST[key]} bytes, and no NUL`;
    throw refused(access, `cannot take the ${key} in the Secret ${access.credentialsSecret}: ${rule}`);
  }
}

const anotherSuiteMayWork = (error: unknown): boolean =>
  error instanceof ProgramFailed &&
  NO_SESSION.test(error.stderr) &&
  !NO_CONTACT.test(error.stderr) &&
  // BMCs lock an account after a few wrong passwords.
  !WRONG_CREDENTIALS.test(error.stderr);

function failureOf(error: unknown, access: BmcAccess, cipherSuites: number[]): BmcFailed {
  if (!(error instanceof ProgramFailed))
    return unreachable(access, `was not asked: ${quote(messageOf(error), access)}`);
  const { stderr, exitCode } = error;
  if (exitCode === NOT_INSTALLED) return unreachable(access, "was not asked: install ipmitool on each coordinator");
  if (WRONG_CREDENTIALS.test(stderr)) return wrongCredentials(access);
  if (WRONG_SUITE.test(stderr)) {
    return refused(access, `refuses cipher suite ${cipherSuites.join(" and ")}; put its own in spec.bmc.cipherSuite`);
  }
  const [, words] = OTHER_REFUSAL.exec(stderr) ?? [];
  if (words) {
    return refused(access, `refuses with "${quote(words, access)}"; check that the account may switch the power`);
  }
  return unreachable(access, "does not answer; check the address, the way there, and that IPMI over LAN is enabled");
}

/** IPMI 2.0 over LAN, through ipmitool. */
export function ipmi(run: Run): Bmcs {
  async function chassisPower(verb: "status" | "on" | "off", access: BmcAccess, signal: AbortSignal) {
    checkCredentials(access);
    const cipherSuites = access.cipherSuite ? [access.cipherSuite] : CIPHER_SUITES;
    // -E prefers this name to IPMI_PASSWORD, so no inherited variable can take its place.
    const options = { env: { IPMITOOL_PASSWORD: access.password }, deadline: DEADLINE, signal, tied: true };
    let failure: unknown;
    for (const cipherSuite of cipherSuites) {
      if (signal.aborted) break;
      try {
        const args = [...argumentsOf(access, cipherSuite), "-E", "-v", "chassis", "power", verb];
        return { answer: (await run("ipmitool", args, options)).trim(), cipherSuite };
      } catch (error) {
        failure = error;
        if (!anotherSuiteMayWork(error)) break;
      }
    }
    throw signal.aborted ? cutShort(access) : failureOf(failure, access, cipherSuites);
  }

  return {
    async read(access, signal) {
      const { answer, cipherSuite } = await chassisPower("status", access, signal);
      if (answer === "Chassis Power is off") return { power: "Off", cipherSuite };
      if (answer === "Chassis Power is on") return { power: "On", cipherSuite };
      throw refused(access, `reads neither on nor off, but "${quote(answer, access)}"; try it with ipmitool`);
    },
    async switchTo(power, access, signal) {
      await chassisPower(power === "On" ? "on" : "off", access, signal);
    },
  };
}
