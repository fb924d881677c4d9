// -A, -l and -o stand anywhere on the line, as kubectl's do. The program takes them, and hands them to the command.
import { type Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../runtime/errors.ts";

const FLAGS = {
  "-A": { flags: "-A, --all-namespaces", lack: "it does not work across namespaces" },
  // With an optional value, `exec web ls -l` reaches the command, which knows what advice to give.
  "-l": { flags: "-l, --selector [labels]", lack: "it does not pick objects by their labels" },
  "-o": { flags: "-o, --output [format]", lack: "it has only one form of output" },
};
type Flag = keyof typeof FLAGS;

export const output = (...formats: string[]): Option =>
  new Option("-o, --output <format>", "print this in place of text").choices(formats);

export const allNamespaces = (description = "in all namespaces"): Option => new Option(FLAGS["-A"].flags, description);

export const selector = (what: string): Option =>
  new Option("-l, --selector <labels>", `the ${what} with these labels, such as app=web,tier!=db`).argParser((text) => {
    // It would match everything, and is most often a variable that was never set.
    if (!text.trim()) throw new InvalidArgumentError("The selector is empty.");
    return text;
  });

/** kubectl also takes -n=shop, of which commander keeps the sign. */
export const withoutSign = (text: string): string => text.replace(/^=/, "");

type Reasons = Partial<Record<Flag | "-n", string>>;

const reasons = new WeakMap<Command, Reasons>();

/** Gives a command better reasons for having no use for a flag than the usual ones. Only such a reason refuses -n. */
export function refusing(command: Command, why: Reasons): Command {
  reasons.set(command, why);
  return command;
}

export const subcommandOf = (parent: Command, word: string | undefined): Command | undefined =>
  parent.commands.find((one) => one.name() === word || one.aliases().includes(word ?? ""));

export const titleOf = (command: Command): string =>
  command.parent?.parent ? `${titleOf(command.parent)} ${command.name()}` : command.name();

export function takeKubectlFlags(program: Command): void {
  for (const { flags } of Object.values(FLAGS)) {
    const option = new Option(flags).hideHelp();
    program.addOption(option.optional ? option.argParser(withoutSign) : option);
  }
}

/** To be called as `command` is entered, before it checks its options. */
export function handOverKubectlFlags(program: Command, command: Command): void {
  if (subcommandOf(command, program.args[titleOf(command).split(" ").length])) return;
  const refusal = (flag: string, why: string) => `error: ${titleOf(command)} takes no ${flag}: ${why}`;
  const given = reasons.get(command) ?? {};
  if (given["-n"] && program.opts().namespace) command.error(refusal("-n", given["-n"]));
  for (const flag of Object.keys(FLAGS) as Flag[]) {
    const [taken, own] = [program, command].map(({ options }) => options.find(({ short }) => short === flag));
    const value = taken && program.getOptionValue(taken.attributeName());
    if (value === undefined) continue;
    if (!own) command.error(refusal(flag, given[flag] ?? FLAGS[flag].lack));
    if (own.required && value === true) command.error(`error: option '${own.flags}' argument missing`);
    try {
      command.setOptionValueWithSource(own.attributeName(), own.parseArg?.(value, undefined) ?? value, "cli");
    } catch (error) {
      command.error(`error: option '${own.flags}' argument '${value}' is invalid. ${messageOf(error)}`);
    }
  }
}
