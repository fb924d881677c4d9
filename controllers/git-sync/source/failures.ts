import type { OutOfBounds } from "../../../runtime/bounded-run.ts";
import { SourceError, sourceLimits } from "./repository.ts";

const mebibytes = (bytes: number) => `${bytes / 2 ** 20}Mi`;

export const tooLarge = () =>
  new SourceError(
    "TooLarge",
    `the commit has over ${mebibytes(sourceLimits.bytes)} or ${sourceLimits.files} files; keep the manifests in a smaller repository`,
  );

export const outOfBounds = ({ bound }: OutOfBounds): SourceError =>
  bound === "time"
    ? new SourceError("FetchFailed", `git did not finish within ${sourceLimits.seconds} s; check the server`)
    : tooLarge();

/** By what git, curl or ssh print. The first that matches counts. */
const CAUSES: [RegExp, SourceError["reason"], string][] = [
  [
    /Host key verification failed/,
    "BadCredentials",
    "the server's host key is not the pinned one; if it has really changed, pin the new one",
  ],
  [/^Load key /m, "BadCredentials", "the private key cannot be read; give one without a passphrase"],
  [
    /Permission denied \(/,
    "BadCredentials",
    "the server refused the key; allow it there, and check that it has no passphrase",
  ],
  [
    /could not read Username|Authentication failed|returned error: 40[13]/,
    "BadCredentials",
    "the server wants a valid token; put one that may read the repository in the Secret",
  ],
  [
    /returned error: 30\d/,
    "FetchFailed",
    "the server redirects, which is never followed; give the final URL, which often ends in .git",
  ],
  [
    /not our ref|unadvertised object|couldn't find remote ref/,
    "RefNotFound",
    "the server does not have that commit, or does not give it out; push it, or name a branch or a tag",
  ],
];

/** What a server says reaches a status, so it is cut short, and cleared of the token and of control characters. */
export function failureOf(stderr: string, secrets: string[], home: string): SourceError {
  if (stderr.includes("File too large")) return tooLarge();
  const known = CAUSES.find(([pattern]) => pattern.test(stderr));
  if (known) return new SourceError(known[1], known[2]);
  const said = secrets
    .reduce((text, secret) => text.replaceAll(secret, "***"), stderr.replaceAll(`${home}/`, ""))
    .replace(/fatal: Could not read from remote repository[\s\S]*/, "")
    .replace(/^(fatal|error): /gm, "")
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim()
    .slice(0, 400);
  const remedy = /certificate/i.test(said) ? "put the server's CA in the Secret" : "check the url and the server";
  return new SourceError("FetchFailed", `git failed: ${said || "it gave no reason"}; ${remedy}`);
}
