/** Where a repository is. `url` is in the one form that git is given, so that git reads it as it was checked. */
export type GitUrl =
  { protocol: "https" | "ssh"; host: string; port: number; url: string } | { protocol: "file"; url: string };

const HOST = String.raw`(?<host>[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?|\[[0-9a-f:.]+\])`;
const PORT = String.raw`(?::(?<port>[1-9]\d{0,4}))?`;
const USER = String.raw`(?<user>\w[\w.-]*@)?`;
const PATH = String.raw`[\w.~+][\w.~+/@=-]*`;
const FORMS = [
  ["https", new RegExp(String.raw`^https://${HOST}${PORT}/[\w.~+/@=%-]*$`, "i")],
  ["ssh", new RegExp(`^ssh://${USER}${HOST}${PORT}/${PATH}$`, "i")],
  // As scp writes it. Without the user, "ext:x" or "https:/x" would pass for a host and a path.
  ["ssh", new RegExp(`^(?=[^/]*@)${USER}${HOST}:/?${PATH}$`, "i")],
] as const;

/** The parts of a repository's URL, or what is wrong with it. That never quotes it, as it may hold a token. */
export function parseGitUrl(text: string): GitUrl | string {
  if (text.length > 1000) return "must be at most 1000 characters";
  const path = /^(?:file:\/\/)?(\/[^\p{Cc}]*)$/u.exec(text)?.[1];
  if (path) return { protocol: "file", url: path };
  for (const [protocol, form] of FORMS) {
    const { host, port = protocol === "ssh" ? 22 : 443 } = form.exec(text)?.groups ?? {};
    if (!host || Number(port) > 65535) continue;
    const url = text.replace(/^\w+:\/\//, `${protocol}://`);
    return { protocol, host: host.toLowerCase(), port: Number(port), url };
  }
  if (/^(https?:\/\/[^/]*|ssh:\/\/[^/]*:[^/]*)@/i.test(text))
    return "must hold no user or password; put them in the Secret";
  if (/^(http|git):\/\//i.test(text)) return "must be encrypted; use https:// or ssh://";
  return "must be like https://git.example.com/ops/cloud.git, ssh://git@git.example.com/ops/cloud.git or git@git.example.com:ops/cloud.git";
}

const PATTERN = new RegExp(String.raw`^(?<wildcard>\*\.)?${HOST}${PORT}$`, "i");

/** What is wrong with an entry of a list of allowed hosts. */
export const hostPatternProblem = (pattern: string): string | undefined =>
  PATTERN.test(pattern) ? undefined : "must be like git.example.com, git.example.com:8443 or *.example.com";

/** A pattern without a port allows only the protocol's usual one. */
export function hostIsAllowed(url: Extract<GitUrl, { host: string }>, patterns: readonly string[]): boolean {
  return patterns.some((pattern) => {
    const {
      wildcard,
      host,
      port = url.protocol === "ssh" ? 22 : 443,
    } = PATTERN.exec(pattern.toLowerCase())?.groups ?? {};
    return (
      host !== undefined && Number(port) === url.port && (wildcard ? url.host.endsWith(`.${host}`) : url.host === host)
    );
  });
}

/** What is wrong with the name of a branch, a tag or a commit. */
export function gitRefProblem(ref: string): string | undefined {
  const forbidden = /^[-+/.]|[\p{Cc} ~^:?*[\\]|\.\.|@\{|\/[/.]|\.lock(\/|$)|[/.]$|^@?$/u;
  return forbidden.test(ref) ? "must be a branch, a tag, or all 40 digits of a commit" : undefined;
}
