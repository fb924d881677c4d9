import { type GitUrl, gitRefProblem, hostIsAllowed, parseGitUrl } from "../../../resources/values/git-url.ts";
import { type Repository, SourceError } from "./repository.ts";

/** The repository's URL, if it may be fetched. */
export function permittedUrl({ url: text, ref, mayBeLocal, allowedHosts }: Repository): GitUrl {
  const refuse = (why: string) => new SourceError("UrlRefused", why);
  const url = parseGitUrl(text);
  if (typeof url === "string") throw refuse(`the url ${url}`);
  const problem = gitRefProblem(ref);
  if (problem) throw refuse(`the ref ${problem}`);
  if (url.protocol === "file") {
    if (!mayBeLocal) throw refuse("a path on the coordinator is allowed in skerry-system only; use https:// or ssh://");
  } else if (allowedHosts && !hostIsAllowed(url, allowedHosts)) {
    const allowed = allowedHosts.join(", ") || "none";
    throw refuse(`${url.host}:${url.port} is not among the allowed hosts (${allowed}); ask an administrator to add it`);
  }
  return url;
}
