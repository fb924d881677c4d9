import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { tmpdir, userInfo } from "node:os";
import { dirname, join } from "node:path";
import { succeed } from "./command.ts";

/** By path. An object is written as JSON, which is YAML too, and null deletes a file or a folder. */
export type Files = Record<string, string | Uint8Array | object | null>;

export interface TestRepository {
  /** Its work tree, on the branch main. It also serves as a local URL. */
  dir: string;
  httpsUrl: string;
  sshUrl: string;
  /** Runs git in it, and returns the trimmed output. */
  git(...args: string[]): Promise<string>;
  /** Commits these changes, and whatever else is in `dir`, and returns the commit. `signWith` is an SSH key's file. */
  commit(files?: Files, options?: { signWith?: string }): Promise<string>;
}

export interface SshKey {
  file: string;
  privateKey: string;
  publicKey: string;
}

/** git-http-backend behind HTTPS, and sshd, on loopback. Both serve the same repositories, and demand credentials. */
export interface GitServers {
  https: { token: string; ca: string };
  ssh: { privateKey: string; knownHosts: string };
  /** An empty one. */
  repository(): Promise<TestRepository>;
  /** One that the servers do not know, such as to sign with. */
  newSshKey(): Promise<SshKey>;
  /** While set, it gets each request over HTTPS, and may call `serve` at once, later or never. */
  intercept: ((request: IncomingMessage, response: ServerResponse, serve: () => void) => void) | undefined;
  stop(): Promise<void>;
}

const GIT_ENV = {
  GIT_CONFIG_GLOBAL: "/dev/null",
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_AUTHOR_NAME: "test",
  GIT_AUTHOR_EMAIL: "test@example.com",
  GIT_COMMITTER_NAME: "test",
  GIT_COMMITTER_EMAIL: "test@example.com",
};

export async function writeFiles(dir: string, files: Files): Promise<void> {
  for (const [name, content] of Object.entries(files)) {
    const path = join(dir, name);
    if (content === null) await rm(path, { recursive: true });
    else {
      await mkdir(dirname(path), { recursive: true });
      const isText = typeof content === "string" || content instanceof Uint8Array;
      await writeFile(path, isText ? content : `${JSON.stringify(content, null, 2)}\n`);
    }
  }
}

export async function startGitServers(): Promise<GitServers> {
  const home = await mkdtemp(join(tmpdir(), "skerry-test-"));
  async function newSshKey(): Promise<SshKey> {
    const file = join(home, randomUUID());
    await succeed(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", file]);
    return { file, privateKey: await readFile(file, "utf8"), publicKey: await readFile(`${file}.pub`, "utf8") };
  }
  const [hostKey, userKey, tls] = await Promise.all([newSshKey(), newSshKey(), newCertificate(home)]);
  const token = randomUUID();
  const backend = httpBackend(home, token);
  const web = await onLoopback(
    createHttpsServer(tls, (request, response) => {
      const serve = () => backend(request, response);
      if (servers.intercept) servers.intercept(request, response, serve);
      else serve();
    }),
  );
  const shell = await onLoopback(await sshServer(home, hostKey, userKey));

  const servers: GitServers = {
    https: { token, ca: tls.cert },
    ssh: { privateKey: userKey.privateKey, knownHosts: `[127.0.0.1]:${shell.port} ${hostKey.publicKey}` },
    newSshKey,
    intercept: undefined,
    async repository() {
      const name = randomUUID();
      const dir = join(home, name);
      const git = (...args: string[]) => succeed(["git", ...args], { cwd: dir, env: GIT_ENV });
      await mkdir(dir);
      await git("init", "--quiet", "--template=", "--initial-branch=main");
      return {
        dir,
        httpsUrl: `https://127.0.0.1:${web.port}/${name}`,
        sshUrl: `ssh://${userInfo().username}@127.0.0.1:${shell.port}${dir}`,
        git,
        async commit(files = {}, { signWith } = {}) {
          await writeFiles(dir, files);
          await git("add", "--all");
          const signature = signWith ? [`--gpg-sign=${signWith}`] : [];
          await git(
            "-c",
            "gpg.format=ssh",
            "-c",
            "gc.auto=0",
            "commit",
            "--allow-empty",
            "-qm",
            "Change",
            ...signature,
          );
          return git("rev-parse", "HEAD");
        },
      };
    },
    async stop() {
      await Promise.all([web.close(), shell.close()]);
      await rm(home, { recursive: true, force: true });
    },
  };
  return servers;
}

async function onLoopback(server: Server) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), "close");
    },
  };
}

async function newCertificate(home: string) {
  const [key, cert] = [join(home, "tls.key"), join(home, "tls.crt")];
  const request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=git -addext subjectAltName=IP:127.0.0.1";
  await succeed([...request.split(" "), "-keyout", key, "-out", cert]);
  return { key: await readFile(key, "utf8"), cert: await readFile(cert, "utf8") };
}

/** Runs git's own CGI program for each request that brings the token. */
const httpBackend =
  (home: string, token: string): RequestListener =>
  (request, response) => {
    const { headers, method, url = "" } = request;
    if (!atob(headers.authorization?.replace("Basic ", "") ?? "").endsWith(`:${token}`)) {
      response.writeHead(401, { "www-authenticate": 'Basic realm="git"' }).end();
      return;
    }
    const [path, query = ""] = url.split("?");
    const env = {
      ...GIT_ENV,
      PATH: process.env.PATH,
      GIT_PROJECT_ROOT: home,
      GIT_HTTP_EXPORT_ALL: "1",
      GIT_PROTOCOL: String(headers["git-protocol"] ?? ""),
      REQUEST_METHOD: method,
      PATH_INFO: path,
      QUERY_STRING: query,
      CONTENT_TYPE: headers["content-type"],
      HTTP_CONTENT_ENCODING: headers["content-encoding"],
    };
    const backend = spawn("git", ["http-backend"], { env, stdio: ["pipe", "pipe", "ignore"] });
    request.pipe(backend.stdin).on("error", () => {});
    void backend.stdout.toArray().then((chunks) => {
      const answer = Buffer.concat(chunks);
      const end = answer.indexOf("\r\n\r\n");
      const fields = [...answer.toString("latin1", 0, end).matchAll(/^([\w-]+): (.*)$/gm)];
      const { Status = "200", ...rest } = Object.fromEntries(fields.map(([, name, value]) => [name, value]));
      response.writeHead(Number.parseInt(Status, 10), rest).end(answer.subarray(end + 4));
    });
  };

/** One sshd for each connection, as inetd runs it, so that none outlives a test. */
async function sshServer(home: string, hostKey: SshKey, userKey: SshKey): Promise<Server> {
  // Root's sshd needs this folder, which only its service would make.
  if (userInfo().uid === 0) await mkdir("/run/sshd", { recursive: true });
  const config = join(home, "sshd_config");
  const settings = [
    `HostKey ${hostKey.file}`,
    `AuthorizedKeysFile ${userKey.file}.pub`,
    "AuthenticationMethods publickey",
    "StrictModes no",
    "DisableForwarding yes",
    "PermitUserRC no",
    "AcceptEnv GIT_PROTOCOL",
    'ForceCommand git-shell -c "$SSH_ORIGINAL_COMMAND"',
    // The default exchange costs a tenth of a second.
    "KexAlgorithms curve25519-sha256",
  ];
  await writeFile(config, `${settings.join("\n")}\n`);
  return createServer({ noDelay: true }, (socket) => {
    const sshd = spawn("/usr/sbin/sshd", ["-i", "-f", config], { stdio: ["pipe", "pipe", "ignore"] });
    socket.on("error", () => {}).on("close", () => sshd.stdin.destroy());
    socket.pipe(sshd.stdin).on("error", () => {});
    sshd.stdout.pipe(socket);
  });
}
