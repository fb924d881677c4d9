import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { succeed } from "../support/command.ts";
import { sharedLab } from "../support/lab.ts";
import { scratchDir } from "../support/scratch.ts";
import { newNamespace } from "./wire.ts";

test("the program in the manual passes strict type checks, and prints the address of the VM that it starts", async () => {
  const cwd = await scratchDir();
  const manual = await readFile(join(packageRoot, "docs/bindings.md"), "utf8");
  await writeFile(join(cwd, "example.mjs"), /```js\n(.*?)```/s.exec(manual)?.[1] ?? "");
  await mkdir(join(cwd, "node_modules"));
  await symlink(packageRoot, join(cwd, "node_modules/skerry"));
  const types = ["--types", "node", "--typeRoots", join(packageRoot, "node_modules/@types"), "--skipLibCheck"];
  const tsc = [join(packageRoot, "node_modules/.bin/tsc"), "--strict", "--checkJs", "--noEmit", "--module", "nodenext"];
  await succeed([...tsc, ...types, "example.mjs"], { cwd });

  const lab = await sharedLab();
  const namespace = await newNamespace(lab.client);
  onTestFinished(async () => void (await lab.kubectlOk(["delete", "namespace", namespace])));
  const env = { KUBECONFIG: join(cwd, "kubeconfig") };
  await writeFile(env.KUBECONFIG, await readFile(lab.kubeconfig));
  await lab.kubectlOk(["config", "set-context", "--current", "--namespace", namespace], { env });

  const run = () => succeed([process.execPath, "example.mjs"], { cwd, env });
  const printed = await run();
  const web = { namespace, name: "web" };
  const { status } = await lab.client.patch(VirtualMachine, web, { spec: { lifecycle: { gracePeriod: "0s" } } });
  expect(printed).toMatch(/^Running [\d.]+$/);
  expect(printed).toContain(status.interfaces?.[0]?.addresses[0]);
  expect(await run()).toBe(printed);
});
