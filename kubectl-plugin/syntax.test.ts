// Holds every command in syntax/ to what all commands have.
import { readdir } from "node:fs/promises";
import { type Command, CommanderError } from "commander";
import { describe, expect, test } from "vitest";
import { complete } from "./completion.ts";
import { titleOf } from "./kubectl-flags.ts";
import { program } from "./program.ts";

for (const file of await readdir(new URL("syntax", import.meta.url))) await import(`./syntax/${file.slice(0, -3)}.ts`);

const below = (parent: Command): Command[] => parent.commands.flatMap((one) => [one, ...below(one)]);
const commands = below(program);

class Reached extends Error {
  readonly command: Command;

  constructor(command: Command) {
    super();
    this.command = command;
  }
}

let printed = "";
function print(text: string) {
  printed += text;
}
for (const one of [program, ...commands]) {
  one.exitOverride().configureOutput({ writeOut: print, writeErr: print });
  one.hook("preAction", (hooked, chosen) => {
    if (hooked === chosen) throw new Reached(chosen);
  });
}

/** The command that would run, or what is printed in its place. */
async function parse(...words: string[]): Promise<Command | string> {
  printed = "";
  const ending = await program.parseAsync(words, { from: "user" }).catch((error: unknown) => error);
  if (ending instanceof Reached) return ending.command;
  if (ending instanceof CommanderError) return printed;
  throw ending;
}

/** The words after each `kubectl skerry` in a line of shell. */
const callsIn = (line: string) =>
  [...line.matchAll(/kubectl skerry ((?:'[^']*'|"[^"]*"(?=\s|$)|[^|<>&)'"#])*)/g)].map(([, call = ""]) =>
    (call.match(/'[^']*'|"[^"]*"|\S+/g) ?? []).map((word) => word.replace(/^['"]|['"]$/g, "")),
  );

const names = async (word: string, { namespace = "" }) =>
  ({
    vm: [`web${namespace}`],
    node: ["n1"],
    pool: ["fast"],
    sandboxclass: ["linux"],
    volume: ["data"],
    namespace: ["shop"],
  })[word] ?? [];
const offered = async (...words: string[]) =>
  (await complete(program, words, names)).candidates.map((line) => line.split("\t")[0]);

describe.each(commands.map((one) => [titleOf(one), one] as const))("%s", (title, command) => {
  const path = title.split(" ");
  async function examples() {
    const [, section = ""] = `${await parse(...path, "--help")}`.split("\nExamples:\n");
    return section.split("\n").flatMap(callsIn);
  }

  test("has help with examples that parse, under a heading", async () => {
    expect(command.parent !== program || command.helpGroup()).toBeTruthy();
    const calls = await examples();
    expect(calls.map((words) => words.slice(0, path.length))).toContainEqual(path);
    for (const words of calls) expect(await parse(...words), words.join(" ")).not.toBeTypeOf("string");
  });

  test("takes --context, and takes or clearly refuses -n, -A, -l and -o", async () => {
    const own = (await examples()).find((words) => path.every((word, at) => words[at] === word)) ?? [];
    const inShop = await parse("-n", "shop", ...own);
    if (typeof inShop === "string") expect(inShop).toContain(`${title} takes no -n: `);
    expect(await parse("--context", "far", ...own)).not.toBeTypeOf("string");
    expect(program.opts().context).toBe("far");
    const LONG = { "-A": "--all-namespaces", "-l": "--selector", "-o": "--output" };
    for (const [flag, long] of Object.entries(LONG)) {
      const option = command.options.find(({ short }) => short === flag);
      if (option) expect(option.long).toBe(long);
      else expect(await parse(...path, flag)).toContain(`${title} takes no ${flag}: `);
    }
    const formats = command.options.find(({ short }) => short === "-o");
    if (formats) expect(formats.argChoices).toEqual(expect.arrayContaining(["json", "yaml"]));
  });

  test("is completed with its flags, and suggested on a typo", async () => {
    const [parents, name] = [path.slice(0, -1), command.name()];
    expect(await offered(...parents, name.slice(0, 2))).toContain(name);
    const longs = command.options.flatMap(({ long, hidden }) => (hidden ? [] : long));
    expect(await offered(...path, "--")).toEqual(expect.arrayContaining([...longs, "--context"]));
    // Where the word could be an object's name, the suggestion comes once the API server has said that it is none.
    if (command.parent?.registeredArguments.length === 0)
      expect(await parse(...parents, name + name.slice(-1))).toMatch(new RegExp(`Did you mean.* ${name}\\b`));
  });
});

test.each([
  ["-o=yaml -l app=web -A stop", { output: "yaml", selector: "app=web", allNamespaces: true }],
  ["storage bench fast -ojson", { output: "json" }],
  ["exec web -- ls -l -o x -A", {}],
])("%s gives its command %j", async (line, flags) => {
  const command = (await parse(...line.split(" "))) as Command;
  expect(command.opts()).toMatchObject(flags);
  expect(command.args.slice(1)).toEqual(line.split(" -- ")[1]?.split(" ") ?? []);
});

test.each([
  [["stop"], "Name one or more, or pick them with -l"],
  [["stop", "-A"], "pick them with -l"],
  [["stop", "-l", ""], "The selector is empty"],
  [["stop", "-l"], "argument missing"],
  [["stop", "web", "-l", "a=b"], "not both"],
  [["stop", "web", "-A"], "give -n in place of -A"],
  [["stop", "web", "--froce"], "Did you mean --force?"],
  [["report", "-n", "shop"], "report takes no -n"],
  [["health", "-o", "wide"], "Allowed choices are json, yaml"],
  [["rebalance", "--apply", "-o", "json"], "cannot be used with"],
  [["exec", "web", "ls", "-l"], "goes after --"],
])("%j is refused with: %s", async (words, advice) => {
  expect(await parse(...words)).toContain(advice);
});

test.each([
  ["stop ", ["web"]],
  ["-n shop stop db w", ["webshop"]],
  ["stop --namespace=shop vm/", ["vm/webshop"]],
  ["stop -n ", ["shop"]],
  ["migrate web --to ", ["n1"]],
  ["upload x y --pool=", ["fast"]],
  ["health -o y", ["yaml"]],
  ["health ", ["acknowledge", "n1"]],
  ["snapshot ", ["vm/", "volume/"]],
  ["snapshot volume/", ["volume/data"]],
  ["run --class ", ["linux"]],
  ["help stora", ["storage"]],
  ["exec web -- -", []],
])("%j is completed with %j", async (line, candidates) => {
  expect(await offered(...line.split(" "))).toEqual(candidates);
});

test("files are completed only where one is wanted", async () => {
  expect((await complete(program, ["plan", "-f", ""], names)).directive).toBe(0);
  expect((await complete(program, ["start", "zz"], names)).directive).toBe(4);
});
