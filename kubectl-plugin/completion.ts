// Answers in the form that kubectl asks of a plugin: a candidate on each line, and then a colon and a directive.
import type { Argument, Command, Option } from "commander";
import { seconds } from "../runtime/clock.ts";
import { subcommandOf } from "./kubectl-flags.ts";

/** Cobra's directives. */
const FILES = 0;
const NO_SPACE = 2;
const NO_FILES = 4;

/** Someone is waiting with a finger on the tab key. */
const PATIENCE = seconds(3);

export interface Completion {
  /** A tab may follow the word, and then a description. */
  candidates: string[];
  directive: number;
}

/** The names of the objects of a kind, or of the kubeconfig's contexts, as the flags on the line have it. */
export type Names = (word: string, flags: Record<string, string>) => Promise<string[]>;

const takesValue = (option: Option | undefined) => option?.required || option?.optional;

/** The command's own, and then those of the commands above it. */
const optionsOf = (command: Command | null): Option[] =>
  command ? [...command.options, ...optionsOf(command.parent)] : [];

function readLine(program: Command, words: string[]) {
  let command = program;
  let awaited: Option | undefined;
  let position = 0;
  const flags: Record<string, string> = {};
  const find = (flag: string) => optionsOf(command).find(({ short, long }) => flag === short || flag === long);
  for (const word of words) {
    const [, flag, value] = /^(--[^=]+|-\w)=?(.+)?$/.exec(word) ?? [];
    const deeper = position === 0 && subcommandOf(command, word);
    if (awaited) flags[awaited.attributeName()] = word;
    else if (flag && value) flags[find(flag)?.attributeName() ?? ""] = value;
    else if (deeper) command = deeper;
    else if (!flag && !(word === "help" && command === program)) position++;
    awaited = !awaited && flag && !value && takesValue(find(flag)) ? find(flag) : undefined;
  }
  return { command, awaited, position, flags, find };
}

/** `words` are those after `kubectl skerry`. The last is the one to complete, and may be empty. */
export async function complete(program: Command, words: string[], names: Names): Promise<Completion> {
  const typed = words.at(-1) ?? "";
  if (words.slice(0, -1).includes("--")) return { candidates: [], directive: NO_FILES };
  const { command, awaited, position, flags, find } = readLine(program, words.slice(0, -1));
  const namesOf = (word: string) => names(word, flags);
  const [, flag = "", value = ""] = /^(--?[^=]+)=(.*)$/.exec(typed) ?? [];
  const option = awaited ?? find(flag);
  if (option) return valuesOf(option, awaited ? typed : value, namesOf);

  if (typed.startsWith("-")) {
    const offered = optionsOf(command).filter(({ hidden }) => !hidden);
    const lines = offered.flatMap(({ long, short, description }) =>
      [long, short].flatMap((one) => (one ? `${one}\t${description}` : [])),
    );
    return matching([...lines, "--help\tshow usage and examples"], typed);
  }
  const all = command.registeredArguments;
  const argument = all[position] ?? (all.at(-1)?.variadic ? all.at(-1) : undefined);
  const below = position === 0 ? command.commands.map((one) => `${one.name()}\t${one.description()}`) : [];
  const { candidates, directive } = argument ? await valuesOf(argument, typed, namesOf) : matching([], typed);
  return { candidates: [...matching(below, typed).candidates, ...candidates], directive };
}

function matching(lines: string[], typed: string): Completion {
  const candidates = lines.filter((line) => line.startsWith(typed));
  const unfinished = candidates.length > 0 && candidates.every((line) => /^[^\t]*\/$/.test(line));
  return { candidates, directive: NO_FILES | (unfinished ? NO_SPACE : 0) };
}

/** What a value names shows in its syntax: `<node>`, `--pool <name>`, or a description with "volume/NAME". */
async function valuesOf(of: Argument | Option, typed: string, namesOf: (word: string) => Promise<string[]>) {
  if (of.argChoices) return matching(of.argChoices, typed);
  const placeholder = "flags" in of ? (/[<[](\w+)/.exec(of.flags)?.[1] ?? "") : of.name();
  if (/^(file|folder|path|dir)/.test(placeholder)) return { candidates: [], directive: FILES };

  const prefixes = [...of.description.matchAll(/(\w+)\/NAME/g)].map(([, word = ""]) => word);
  const [, before = "", prefix] = /^([^@/]*@|([\w.]+)\/)/.exec(typed) ?? [];
  const bare = await namesOf(prefix ?? (placeholder === "name" && "flags" in of ? of.name() : placeholder));
  const others = before ? [] : prefixes.filter((word) => word !== placeholder).map((word) => `${word}/`);
  return matching([...bare.map((name) => before + name), ...others], typed);
}

const namesInCluster: Names = async (word, flags) => {
  if (word === "context") return (await import("../runtime/kubeconfig.ts")).contextNames(flags.kubeconfig);
  const kind = (await import("./kind-names.ts")).kindCalled(word);
  if (!kind) return [];
  const { client, namespace, clock } = await (await import("./session.ts")).openSession(flags);
  const cancel = clock.after(PATIENCE, () => client.close());
  const { items } = await client.list(kind, { namespace }).finally(() => [cancel(), client.close()]);
  return items.map(({ metadata }) => metadata.name);
};

export async function printCompletion(program: Command, words: string[]): Promise<void> {
  const quietly: Names = (word, flags) => namesInCluster(word, flags).catch(() => []);
  const { candidates, directive } = await complete(program, words, quietly);
  console.log([...candidates, `:${directive}`].join("\n"));
}
