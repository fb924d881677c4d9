import type { GitUrl } from "../../../resources/values/git-url.ts";
import { type Credentials, SourceError } from "./repository.ts";

/** What git finds in its home folder, by name. Secrets go here, as arguments and the environment can be seen. */
export type HomeFiles = Record<string, string>;

const GIT_CONFIG = `
[core]
  hooksPath = /dev/null
[fetch]
  fsckObjects = true
  # One pack, which the limit on a file's size then bounds.
  unpackLimit = 1
[pack]
  threads = 1
[http]
  followRedirects = false
[safe]
  # A path that an administrator names may be any user's.
  directory = *
[gpg "ssh"]
  allowedSignersFile = ~/allowed_signers
[gpg "x509"]
  program = false
`;

const SSH_CONFIG = `
User git
BatchMode yes
ConnectTimeout 20
PreferredAuthentications publickey
IdentityFile "\${HOME}/key"
IdentitiesOnly yes
IdentityAgent none
StrictHostKeyChecking yes
UserKnownHostsFile "\${HOME}/known_hosts"
GlobalKnownHostsFile /dev/null
UpdateHostKeys no
LogLevel ERROR
`;

/** All of it, so that none of the machine's settings, keys, agents or proxies apply. */
export const environment = (home: string, { protocol }: GitUrl): Record<string, string> => ({
  PATH: process.env.PATH ?? "/usr/bin:/bin",
  HOME: home,
  TMPDIR: home,
  GNUPGHOME: home,
  LC_ALL: "C",
  GIT_DIR: `${home}/repository`,
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_ATTR_NOSYSTEM: "1",
  GIT_ALLOW_PROTOCOL: protocol,
  GIT_NO_LAZY_FETCH: "1",
  GIT_TERMINAL_PROMPT: "0",
  GIT_SSH_COMMAND: 'exec ssh -F "$HOME/ssh_config"',
  GIT_SSH_VARIANT: "ssh",
});

/** Editors and `echo` add and drop line endings, and OpenSSH reads a key only with exactly one LF to a line. */
export const tidy = (text: string): string => `${text.replace(/\r\n?/g, "\n").trim()}\n`;

export const SSH_KEY = /(?:ssh|ecdsa|sk)-\S{1,60}[ \t]{1,8}AAAA/;

/** Makes lines of known_hosts or allowed_signers of bare public keys, which name no host and no person. */
export const forAnyone = (keys: string): string =>
  tidy(keys).replace(new RegExp(`^[ \\t]*(?=${SSH_KEY.source})`, "gm"), "* ");

const basic = ({ username, token = "" }: Credentials) =>
  Buffer.from(`${username?.trim() || "git"}:${token.trim()}`).toString("base64");

/** The forms in which a server could send the token back. */
export const secretsOf = (credentials: Credentials): string[] =>
  credentials.token?.trim() ? [basic(credentials), credentials.token.trim()] : [];

export function homeFiles(url: GitUrl, credentials: Credentials): HomeFiles {
  const { token, ca, privateKey, knownHosts } = credentials;
  const refuse = (why: string) => new SourceError("BadCredentials", why);
  if (url.protocol === "file") return { ".gitconfig": GIT_CONFIG };
  if (url.protocol === "https") {
    if (ca && !ca.includes("-----BEGIN CERTIFICATE-----")) throw refuse("the CA is no certificate; give it in PEM");
    const http = [
      token ? `extraHeader = Authorization: Basic ${basic(credentials)}\n` : "",
      // curl would trust the machine's folder of certificates as well.
      ca ? "sslCAInfo = ~/ca.pem\nsslCAPath = ~\n" : "",
    ];
    return { ".gitconfig": `${GIT_CONFIG}[http]\n${http.join("")}`, ...(ca && { "ca.pem": tidy(ca) }) };
  }
  if (!privateKey?.includes("PRIVATE KEY-----")) throw refuse("SSH needs a private key; put one in the Secret");
  if (!knownHosts || !SSH_KEY.test(knownHosts)) {
    throw refuse(`SSH needs the server's key; put it in the Secret. Try: ssh-keyscan -p ${url.port} ${url.host}`);
  }
  return {
    ".gitconfig": GIT_CONFIG,
    ssh_config: SSH_CONFIG,
    key: tidy(privateKey),
    known_hosts: forAnyone(knownHosts),
  };
}
