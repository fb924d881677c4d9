import { createHash, randomBytes, randomUUID } from "node:crypto";
import type { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { LEASE_ENDED, METADATA_FILE } from "../../resources/sandbox-exec.ts";
import type { TestLab } from "./lab.ts";
import { Job, OUTSIDE, type startWebServers, WEB_PORT } from "./sandbox-scene.ts";

export const TENANTS = ["sandbox-one", "sandbox-two"] as const;

const SECRET = randomUUID();
const METADATA = { JOB_ID: SECRET, AWKWARD: 'it\'s "$(id)" `id` \\ ü\nsecond line' };

/** The allow-list of the class under test. */
export const PROXY = {
  allow: [
    { host: "*.allowed.test", ports: [WEB_PORT] },
    { host: "far.test", redirect: { host: "mirror.test", port: WEB_PORT } },
    { host: "home.test", redirect: { host: "127.0.0.1", port: WEB_PORT } },
  ],
};

/** Asks for the two sandboxes that the contract begins with. Guests can so boot while other drivers are tested. */
export const askForJobs = (lab: TestLab, className: string) =>
  Promise.all([
    new Job(lab, TENANTS[0], className).ask(className, METADATA),
    new Job(lab, TENANTS[1], className).ask(className),
  ]);

function follow(stream: Readable): () => string {
  let seen = "";
  stream.on("data", (bytes) => (seen += bytes));
  return () => seen;
}

/** What every driver must do, as seen through the API. Its machines have busybox, its class has `PROXY`, and `askForJobs` has been called. */
export function sandboxContract(
  className: string,
  scene: () => { lab: TestLab; web: Awaited<ReturnType<typeof startWebServers>> },
) {
  let job: Job;
  let neighbour: Job;

  const processesOf = (one: Job) => one.sh("cat /proc/[0-9]*/cmdline 2>/dev/null | tr '\\0' ' '");

  beforeAll(async () => {
    const allocated = (tenant: string) => new Job(scene().lab, tenant, className).allocated();
    [job, neighbour] = await Promise.all([allocated(TENANTS[0]), allocated(TENANTS[1])]);
  });

  test("a command has its arguments unread, its own two outputs, and its exit code", async () => {
    const script = 'printf "%s|" "$@" "$EXTRA"; echo trouble >/dev/stderr; exit 42';
    const result = await job.run(["sh", "-c", script, "sh", "a b", "$HOME", "'", ""], { env: { EXTRA: "x'y" } });
    expect({ ...result, stdout: `${result.stdout}` }).toEqual({
      stdout: "a b|$HOME|'||x'y|",
      stderr: "trouble\n",
      exitCode: 42,
    });
    expect(await job.run(["no-such-program"])).toMatchObject({
      exitCode: 127,
      stderr: expect.stringContaining("not found"),
    });
    expect(await job.run(["sh", "-c", "kill -KILL $$"])).toMatchObject({ exitCode: 137, stderr: "" });
    expect(await job.run(["sh", "-c", "trap '' TERM; kill 0; echo on"])).toMatchObject({
      exitCode: 0,
      stdout: Buffer.from("on\n"),
    });
    await expect(job.run(["a\0b"])).rejects.toMatchObject({ reason: "BadRequest" });
  });

  test("any bytes pass in both directions, and an answer comes before the input ends", async () => {
    const input = randomBytes(2 ** 21);
    const digest = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");
    expect(digest((await job.run(["cat"], { input })).stdout)).toBe(digest(input));

    const echo = await job.start(["cat"]);
    echo.stdin.write(Buffer.of(1, 255));
    for await (const bytes of echo.stdout.iterator({ destroyOnReturn: false })) if (bytes.at(-1) === 255) break;
    echo.stdin.end();
    expect(await Promise.all([text(echo.stdout), text(echo.stderr), echo.exitCode])).toEqual(["", "", 0]);
    expect(await job.run(["true"], { input })).toMatchObject({ exitCode: 0 });
  });

  test("output that nobody reads holds the command up, and a hang-up kills it with its children", async () => {
    const flood = await job.start([
      "sh",
      "-c",
      "sleep 7001 & while :; do dd if=/dev/zero bs=256k count=1 2>/dev/null; echo >>flooded; done",
    ]);
    let last = "";
    const hasStalled = async () => {
      const before = last;
      last = await job.sh("sleep 0.3; cat flooded 2>/dev/null | wc -l");
      return last !== "0" && last === before;
    };
    await expect.poll(hasStalled).toBe(true);
    expect(Number(last)).toBeLessThan(400);
    expect(await processesOf(job)).toContain("sleep 7001");
    flood.hangUp();
    await expect.poll(() => processesOf(job)).not.toContain("sleep 7001");
  });

  test("more commands than a guest has ports all run, and what they leave in the background stays", async () => {
    const words = Array.from({ length: 8 }, (_, at) => `${at}`);
    expect(await Promise.all(words.map((word) => job.sh("cat", word)))).toEqual(words);
    await job.sh("sleep 7002 >/dev/null 2>&1 &");
    await expect.poll(() => processesOf(job)).toContain("sleep 7002");
  });

  test("a terminal has its size, follows a change of it, and takes Ctrl-C", async () => {
    const script = "trap 'exit 9' INT; test -t 0 && while :; do stty size >&2; sleep 0.1; done";
    const shell = await job.start(["sh", "-c", script], { terminal: { columns: 100, rows: 30 } });
    const seen = follow(shell.stdout);
    await expect.poll(seen).toMatch(/^30 100\r\n/);
    shell.resize({ columns: 91, rows: 17 });
    await expect.poll(seen).toContain("17 91\r\n");
    shell.stdin.write("\x03");
    expect(await shell.exitCode).toBe(9);
  });

  test("the metadata is there as JSON and as variables", async () => {
    expect(JSON.parse(await job.sh(`cat ${METADATA_FILE}`))).toEqual(METADATA);
    expect(await job.sh('printf "%s|%s" "$JOB_ID" "$AWKWARD"')).toBe(`${SECRET}|${METADATA.AWKWARD}`);
  });

  test("the proxy serves the allow-list by HTTP, CONNECT and SOCKS5, and redirects", async () => {
    const site = `files.allowed.test:${WEB_PORT}`;
    expect(await job.sh(`busybox wget -qO- http://${site}/a http://far.test/b`)).toBe(
      `outside ${site} /a\noutside mirror.test:${WEB_PORT} /b`,
    );
    const get = "GET /c HTTP/1.0\r\nHost: x\r\n\r\n";
    expect(await throughProxy(`CONNECT ${site} HTTP/1.1\r\n\r\n${get}`)).toMatch(/^HTTP\/1.1 200 .*outside x \/c\n$/s);
    const answer = await throughProxy(socksTo("far.test", 443) + get);
    expect([answer.slice(0, 4), answer.slice(-13)]).toEqual(["\x05\x00\x05\x00", "outside x /c\n"]);
  });

  const socksTo = (host: string, port: number) =>
    String.fromCharCode(5, 1, 0, 5, 1, 0, 3, host.length) + host + String.fromCharCode(port >> 8, port & 255);

  async function throughProxy(request: string): Promise<string> {
    const script = `at=\${http_proxy#http://}; busybox nc "\${at%:*}" "\${at#*:}"`;
    const running = await job.start(["sh", "-c", script]);
    running.stdin.write(Buffer.from(request, "latin1"));
    return (await buffer(running.stdout)).toString("latin1");
  }

  test("the proxy refuses what is not listed, and the node's own services under any name", async () => {
    const { web } = scene();
    const before = web.outside.calls();
    const refusals = {
      [`other.test:${WEB_PORT}`]: "is not in spec.proxy.allow",
      "files.allowed.test:80": "is not in spec.proxy.allow",
      [`loop.allowed.test:${WEB_PORT}`]: "is a loopback address",
      [`node.allowed.test:${WEB_PORT}`]: "is an address of a node",
      "home.test:80": "is a loopback address",
    };
    for (const [target, why] of Object.entries(refusals)) {
      expect(await throughProxy(`CONNECT ${target} HTTP/1.1\r\n\r\n`)).toMatch(
        new RegExp(`^HTTP/1.1 403 .*${why}`, "s"),
      );
    }
    expect((await throughProxy(socksTo("node.allowed.test", WEB_PORT))).slice(0, 4)).toBe("\x05\x00\x05\x02");
    expect([web.outside.calls(), web.node.calls()]).toEqual([before, 0]);
  });

  test("without the proxy it reaches neither the outside, nor its node, nor its neighbour", async () => {
    const { lab, web } = scene();
    const before = web.outside.calls();
    await neighbour.sh("echo here >/tmp/index.html; busybox httpd -p 8098 -h /tmp");
    const addresses = await neighbour
      .sh("busybox ip -4 -o address")
      .then((lines) => lines.match(/[\d.]+(?=\/)/g) ?? []);
    const fetching = (url: string) => `busybox wget -Y off -qO- http://${url}/ || echo no;`;
    const near = addresses.map((address) => fetching(`${address}:8098`));
    expect(await neighbour.sh(near[0] ?? "")).toBe("here");
    const far = [OUTSIDE, lab.address, "$proxy"].map((address) => fetching(`${address}:${WEB_PORT}`));
    const said = await job.sh(`proxy=\${http_proxy#http://}; proxy=\${proxy%:*}; ${[...near, ...far].join("")}`);
    expect(said.split("\n")).toEqual([...near, ...far].map(() => "no"));
    expect([web.outside.calls(), web.node.calls()]).toEqual([before, 0]);
  });

  test("it sees neither the node's data nor its processes", async () => {
    expect(await job.sh("ls -d /var/lib/skerry /run/libvirt /proc/*/root/var/lib/skerry 2>/dev/null || :")).toBe("");
    expect(await processesOf(job)).not.toContain("libvirtd");
  });

  test("a command ends with the lease, and nothing of the job shows to another tenant or to the next job", async () => {
    const places = '"$HOME" /tmp /var/tmp /dev/shm';
    const look = `env; cat ${METADATA_FILE}; for at in ${places}; do cat "$at/trace" 2>/dev/null || :; done`;
    const shownTo = async (one: Job) => (await one.sh(look)) + (await processesOf(one));
    await job.sh(`for at in ${places}; do [ ! -d "$at" ] || echo "trace $JOB_ID" >"$at/trace"; done`);
    const lasting = await job.start(["sh", "-c", "echo on; sleep 7003; :", SECRET]);
    await expect.poll(follow(lasting.stdout)).toBe("on\n");
    expect(await shownTo(job)).toMatch(new RegExp(`trace ${SECRET}.*sleep 7003; : ${SECRET}`, "s"));
    expect(await shownTo(neighbour)).not.toContain(SECRET);

    await Promise.all([job.release(), neighbour.release()]);
    await expect(lasting.exitCode).rejects.toMatchObject({ reason: LEASE_ENDED });
    await expect(job.run(["true"])).rejects.toMatchObject({ reason: LEASE_ENDED });
    const next = await new Job(scene().lab, job.namespace, `${className}-next`).ask(className);
    expect(await shownTo(await next.allocated())).not.toContain(SECRET);
    await next.release();
  });
}
