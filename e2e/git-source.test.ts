import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, readdir, readFile, readlink, symlink, utimes } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { type Repository, resolve, withCheckout } from "../controllers/git-sync/source/index.ts";
import { sourceLimits } from "../controllers/git-sync/source/repository.ts";
import { exists } from "../runtime/files.ts";
import { packageRoot } from "../runtime/installation.ts";
import { render } from "../runtime/render/index.ts";
import { succeed } from "./support/command.ts";
import { type GitServers, startGitServers, type TestRepository, writeFiles } from "./support/git-servers.ts";
import { scratchDir } from "./support/scratch.ts";

let servers: GitServers;
let shared: TestRepository;
let first: string;
let second: string;
const limits = { ...sourceLimits };

beforeAll(async () => {
  servers = await startGitServers();
  shared = await servers.repository();
  first = await shared.commit({ note: "first" });
  await shared.git("tag", "--annotate", "-m", "One", "v1");
  await shared.git("tag", "twice");
  await shared.git("branch", "twice");
  second = await shared.commit({ note: "second" });
});
afterAll(() => servers?.stop());
afterEach(() => {
  servers.intercept = undefined;
  Object.assign(sourceLimits, limits);
  vi.unstubAllEnvs();
});

const overHttps = (more: Partial<Repository> = {}, { httpsUrl } = shared): Repository => ({
  url: httpsUrl,
  ref: "main",
  credentials: servers.https,
  mayBeLocal: false,
  ...more,
});
const overSsh = (credentials: Repository["credentials"] = {}) =>
  overHttps({ url: shared.sshUrl, credentials: { ...servers.ssh, ...credentials } });
const local = ({ dir }: TestRepository, more?: Partial<Repository>) =>
  overHttps({ url: dir, mayBeLocal: true, ...more });

const fetched = async (repository: Repository) =>
  withCheckout(repository, await resolve(repository), async ({ root, commit }) => ({
    commit,
    note: await readFile(join(root, "note"), "utf8"),
  }));

const fails = (attempt: Promise<unknown>, reason: string, message: RegExp) =>
  expect(attempt).rejects.toMatchObject({ reason, message: expect.stringMatching(message) });

/** The command lines and environments of the processes that work in a folder. */
async function processesIn(folder: string): Promise<string[]> {
  const shown: string[] = [];
  for (const pid of (await readdir("/proc")).filter((name) => /^\d+$/.test(name))) {
    if (!(await readlink(`/proc/${pid}/cwd`).catch(() => "")).startsWith(`${folder}/`)) continue;
    for (const file of ["cmdline", "environ"])
      shown.push(await readFile(`/proc/${pid}/${file}`, "utf8").catch(() => ""));
  }
  return shown;
}

const nextRequestHangs = () =>
  new Promise<void>((arrived) => {
    servers.intercept = () => arrived();
  });

describe("fetching", () => {
  test("a branch comes over HTTPS, over SSH and from a path", async () => {
    for (const repository of [overHttps(), overSsh(), local(shared), local(shared, { url: `file://${shared.dir}` })]) {
      expect(await fetched(repository)).toEqual({ commit: second, note: "second" });
    }
  });

  test("a tag, a full name, a commit and HEAD each give their commit", async () => {
    for (const ref of ["v1", "refs/heads/twice", first]) {
      expect((await resolve(overHttps({ ref }))).commit).toBe(first);
      expect(await fetched(overHttps({ ref }))).toEqual({ commit: first, note: "first" });
    }
    expect(await fetched(overHttps({ ref: "HEAD" }))).toEqual({ commit: second, note: "second" });
  });

  test("a ref that is missing, shortened or ambiguous is an error", async () => {
    await fails(resolve(local(shared, { ref: "mian" })), "RefNotFound", /no branch or tag mian/);
    await fails(resolve(local(shared, { ref: first.slice(0, 10) })), "RefNotFound", /all its digits/);
    await fails(resolve(local(shared, { ref: "twice" })), "RefNotFound", /refs\/heads\/twice or refs\/tags\/twice/);
    await fails(fetched(overHttps({ ref: "1".repeat(40) })), "RefNotFound", /does not have that commit/);
    await fails(resolve(overHttps({ url: `${shared.httpsUrl}x` })), "FetchFailed", /not found/);
  });

  test("credentials work as editors and echo leave them, and a host key needs no host", async () => {
    const privateKey = servers.ssh.privateKey.trim().replaceAll("\n", "\r\n");
    const knownHosts = servers.ssh.knownHosts.replace(/^\S+ /, "");
    expect((await resolve(overSsh({ privateKey, knownHosts }))).commit).toBe(second);
    const credentials = { ...servers.https, token: `${servers.https.token}\r\n` };
    expect((await resolve(overHttps({ credentials }))).commit).toBe(second);
  });

  test("wrong credentials are told apart", async () => {
    const stranger = await servers.newSshKey();
    const { ca, token } = servers.https;
    await fails(resolve(overHttps({ credentials: { ca, token: "old" } })), "BadCredentials", /valid token/);
    await fails(resolve(overHttps({ credentials: { token } })), "FetchFailed", /certificate.*CA in the Secret/);
    await fails(resolve(overSsh({ knownHosts: stranger.publicKey })), "BadCredentials", /not the pinned one/);
    await fails(resolve(overSsh({ knownHosts: undefined })), "BadCredentials", /ssh-keyscan -p \d+ 127.0.0.1/);
    await fails(resolve(overSsh({ privateKey: stranger.privateKey })), "BadCredentials", /refused the key/);
  });
});

describe("what a repository's owner cannot do", () => {
  test("a path, or a host that is not allowed, is refused before any request", async () => {
    const requests = vi.fn();
    servers.intercept = (_request, _response, serve) => requests(serve());
    for (const ref of ["main", first]) {
      await fails(fetched(overHttps({ ref, url: shared.dir })), "UrlRefused", /skerry-system only/);
      await fails(fetched(overHttps({ ref, allowedHosts: ["127.0.0.1"] })), "UrlRefused", /not among the allowed/);
    }
    expect(requests).not.toHaveBeenCalled();
    expect((await resolve(overHttps({ allowedHosts: [new URL(shared.httpsUrl).host] }))).commit).toBe(second);
  });

  test("a redirect is not followed", async () => {
    const paths: unknown[] = [];
    servers.intercept = ({ url }, response) => {
      paths.push(url);
      response.writeHead(302, { location: `/elsewhere${url}` }).end();
    };
    await fails(resolve(overHttps()), "FetchFailed", /redirects/);
    expect(paths).toHaveLength(1);
  });

  test("the machine's own git settings lend no token", async () => {
    const home = await scratchDir();
    const header = `Authorization: Basic ${btoa(`git:${servers.https.token}`)}`;
    await writeFiles(home, { ".gitconfig": `[http]\nextraHeader = ${header}\n` });
    vi.stubEnv("HOME", home).stubEnv("GIT_CONFIG_GLOBAL", join(home, ".gitconfig"));
    vi.stubEnv("GIT_CONFIG_PARAMETERS", `'http.extraHeader=${header}'`);
    await fails(resolve(overHttps({ credentials: { ca: servers.https.ca } })), "BadCredentials", /valid token/);
  });

  test("a token that the server sends back stays out of the error", async () => {
    servers.intercept = ({ headers }, response) =>
      response.writeHead(500, { "content-type": "text/plain" }).end(`${headers.authorization} ${servers.https.token}`);
    await fails(resolve(overHttps()), "FetchFailed", /remote: Basic \*\*\* \*\*\* /);
  });

  test("a submodule is an error and not an empty folder, and a link leads nowhere outside", async () => {
    const [repository, outside] = [await servers.repository(), await scratchDir()];
    await writeFiles(outside, { "a.yaml": { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "a" } } });
    await symlink(outside, join(repository.dir, "link"));
    await repository.git("-c", "protocol.file.allow=always", "submodule", "--quiet", "add", shared.dir, "vendor");
    await repository.commit();
    const source = local(repository);
    const { objects, errors } = await withCheckout(source, await resolve(source), ({ root }) =>
      render({ root, path: ".", namespace: "default" }),
    );
    expect(objects).toEqual([]);
    expect(errors).toEqual([
      { file: "link", message: expect.stringContaining("leads out of the repository") },
      { file: "vendor", message: expect.stringContaining("submodule") },
    ]);
  });

  test("a commit is bounded in its download, in what that unpacks to, and in its files", async () => {
    const repository = await servers.repository();
    const noise = crypto.getRandomValues(new Uint8Array(60_000));
    sourceLimits.bytes = 50_000;
    sourceLimits.files = 3;
    for (const files of [{ note: noise }, { note: "a".repeat(60_000) }, { note: "", "a/b/c": "" }]) {
      await repository.commit(files);
      await fails(fetched(overHttps({}, repository)), "TooLarge", /smaller repository/);
    }
  });
});

describe("signatures", () => {
  test("only a commit that an allowed SSH key signed is checked out", async () => {
    const repository = await servers.repository();
    const [allowed, stranger] = [await servers.newSshKey(), await servers.newSshKey()];
    const source = local(repository, { signers: [allowed.publicKey] });
    await repository.commit({ note: "unsigned" });
    await fails(fetched(source), "NotSigned", /is not signed/);
    await repository.commit({}, { signWith: stranger.file });
    await fails(fetched(source), "NotSigned", /no valid signature/);
    const commit = await repository.commit({ note: "signed" }, { signWith: allowed.file });
    expect(await fetched(source)).toEqual({ commit, note: "signed" });
    for (const signers of [[], ["ops@example.com"]]) {
      await fails(fetched({ ...source, signers }), "BadCredentials", /give each signer/);
    }

    const altered = (await repository.git("cat-file", "commit", commit)).replace(/Change$/, "Altered\n");
    const store = ["git", "hash-object", "-t", "commit", "-w", "--stdin"];
    await repository.git("reset", "--soft", await succeed(store, { cwd: repository.dir, input: altered }));
    await fails(fetched(source), "NotSigned", /no valid signature/);
  });

  test("only a commit that an allowed GPG key signed is checked out", async () => {
    const repository = await servers.repository();
    vi.stubEnv("GNUPGHOME", await scratchDir());
    const env = { GNUPGHOME: process.env.GNUPGHOME ?? "" };
    onTestFinished(async () => void (await succeed(["gpgconf", "--kill", "gpg-agent"], { env })));
    const gpg = (...args: string[]) => succeed(["gpg", "--batch", "--passphrase=", ...args]);
    for (const name of ["allowed", "stranger"]) await gpg("--quick-generate-key", name, "ed25519");
    const source = local(repository, { signers: [await gpg("--export", "--armor", "allowed")] });
    await repository.commit({ note: "signed" });
    await repository.git("commit", "--amend", "--no-edit", "--gpg-sign=stranger");
    await fails(fetched(source), "NotSigned", /no valid signature/);
    await repository.git("commit", "--amend", "--no-edit", "--gpg-sign=allowed");
    expect((await fetched(source)).note).toBe("signed");
  });
});

describe("what is left behind", () => {
  async function expectNothingIn(folder: string) {
    await expect.poll(() => readdir(folder)).toEqual([]);
    await expect.poll(() => processesIn(folder)).toEqual([]);
  }

  test("nothing, of a server that never answers or of a fetch that is called off", async () => {
    const temporary = await scratchDir();
    vi.stubEnv("TMPDIR", temporary);
    const [stop, arrival] = [new AbortController(), nextRequestHangs()];
    const attempt = resolve(overHttps(), stop.signal);
    await arrival;
    stop.abort();
    await expect(attempt).rejects.toThrow(/abort/);
    await expectNothingIn(temporary);

    sourceLimits.seconds = 0.3;
    await fails(resolve(overHttps()), "FetchFailed", /did not finish/);
    await expectNothingIn(temporary);
  });

  test("nothing, of a process that is killed in a fetch, whose programs never showed the token", async () => {
    const temporary = await scratchDir();
    const module = JSON.stringify(join(packageRoot, "dist/controllers/git-sync/source/index.js"));
    const arrival = nextRequestHangs();
    const child = spawn(process.execPath, { env: { ...process.env, TMPDIR: temporary } });
    child.stdin.end(`import(${module}).then(({ resolve }) => resolve(${JSON.stringify(overHttps())}))`);
    await arrival;
    const shown = (await processesIn(temporary)).join("\n");
    child.kill("SIGKILL");
    await once(child, "exit");
    expect(shown).toContain("git-remote-https");
    for (const secret of [servers.https.token, btoa(`git:${servers.https.token}`)]) expect(shown).not.toContain(secret);
    await expectNothingIn(temporary);
  });

  test("a folder that outlived a killed service goes at a later fetch", async () => {
    const temporary = await scratchDir();
    vi.stubEnv("TMPDIR", temporary);
    const [old, recent] = [join(temporary, "skerry-scratch-old"), join(temporary, "skerry-scratch-recent")];
    await Promise.all([mkdir(old), mkdir(recent)]);
    await utimes(old, 0, 0);
    await resolve(local(shared));
    expect([await exists(old), await exists(recent)]).toEqual([false, true]);
  });
});
