import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { debianImage } from "../lab/debian/image.ts";
import { createNamespace } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { PROXY } from "./support/sandbox-contract.ts";
import { Job, startWebServers } from "./support/sandbox-scene.ts";

const NAME = "sandbox-debian";

let lab: TestLab;
let web: Awaited<ReturnType<typeof startWebServers>>;

beforeAll(async () => {
  lab = await sharedLab();
  web = await startWebServers(lab);
  await createNamespace(lab.client, NAME);
  await lab.kubectlOk(["skerry", "upload", NAME, await debianImage()]);
  const options = [{ driver: "vm", virtualMachine: { disks: [{ name: "root", image: NAME }] } }];
  const spec = { options, proxy: PROXY };
  await lab.apply({ apiVersion: "skerry.dev/v1", kind: "SandboxClass", metadata: { name: NAME }, spec });
});

afterAll(async () => {
  await lab.kubectlOk(["delete", `namespace/${NAME}`, `sandboxclass/${NAME}`]);
  await Promise.all([web.stop(), lab.kubectlOk(["delete", "image", NAME])]);
});

test("Debian, with systemd and dash, runs commands and terminals, and its apt uses the proxy", {
  timeout: 900_000,
}, async () => {
  const job = await (await new Job(lab, NAME, "job").ask(NAME, { JOB_ID: "4711" })).allocated();
  const apt = "/usr/lib/apt/apt-helper download-file http://far.test/$JOB_ID fetched >/dev/null; pwd; cat fetched";
  expect(await job.sh(apt)).toMatch(/^\/root\noutside \S+ \/4711$/);
  const input = randomBytes(2 ** 20);
  expect((await job.run(["cat", "/dev/stdin"], { input })).stdout.equals(input)).toBe(true);
  const shell = await job.start(["sh", "-c", 'test "$(stty size)" = "30 100" && exit 7'], {
    terminal: { columns: 100, rows: 30 },
  });
  expect(await shell.exitCode).toBe(7);
  await job.release();
});
