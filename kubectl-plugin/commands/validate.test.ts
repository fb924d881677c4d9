import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { errorText } from "../../resources/git-sync.ts";
import { check } from "./validate.ts";

async function errorsIn(files: Record<string, string>, ...paths: string[]): Promise<string[]> {
  const dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  for (const [name, text] of Object.entries(files)) await writeFile(join(dir, name), text);
  const { errors } = await check(paths.length > 0 ? paths.map((path) => join(dir, path)) : [dir], "default");
  return errors.map((error) => errorText(error).replace(/\S*skerry-test-\w+\/?/g, ""));
}

const vm = (name: string, spec: string) =>
  `apiVersion: skerry.dev/v1\nkind: VirtualMachine\nmetadata:\n  name: ${name}\nspec:\n${spec}\n`;
const VALID = vm("web", "  memory: 1Gi");

test("gives each error of the schema and of the kind's rules its file and line", async () => {
  const files = {
    "a.yaml": `${VALID}---\n${vm("db", "  memory: 512m\n  cpu-s: 2")}`,
    "b.yaml": vm("cd", "  memory: 1Gi\n  disks:\n    - name: root\n      size: 1Gi\n    - name: empty"),
    "c.yaml": "apiVersion: v1\nkind: Secret\nmetadata: {name: login}\ndata:\n  password: hunter2!\n",
  };
  const errors = await errorsIn(files);
  expect(errors).toEqual([
    expect.stringMatching(/^a.yaml:13: VirtualMachine\/default\/db: spec.memory: .* write 512Mi/),
    expect.stringMatching(/^a.yaml:14: .*did you mean "cpus?"/),
    "b.yaml:10: VirtualMachine/default/cd: spec.disks[1]: needs an image, a size or a volume",
    expect.stringMatching(/^c.yaml:5: Secret\/default\/login: data.password: /),
  ]);
  expect(errors.join()).not.toContain("hunter2");
});

test("refuses an object that two paths declare, a missing path, and no objects", async () => {
  const files = { "a.yaml": VALID, "b.yaml": VALID };
  expect(await errorsIn(files, "a.yaml")).toEqual([]);
  expect(await errorsIn(files, "a.yaml", "b.yaml", "c.yaml")).toEqual([
    "b.yaml:1: VirtualMachine/default/web is also in a.yaml:1; remove one",
    "c.yaml: there is no such file or folder",
  ]);
  expect(await errorsIn({})).toEqual([expect.stringContaining("there are no objects")]);
});
