// A command's syntax is in syntax/. What it does is in commands/, and is imported only when it runs.
import { Command } from "commander";
import { vmName } from "./arguments.ts";
import { handOverKubectlFlags, takeKubectlFlags, withoutSign } from "./kubectl-flags.ts";
import { nearest } from "./nearest.ts";
import type { Session } from "./session.ts";

const examplesText = (examples: string[]) => `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`;

export const program = new Command("kubectl skerry")
  .description("Operates Skerry's virtual machines, through its API server.")
  .option("-n, --namespace <name>", "the namespace (default: that of the context)", withoutSign)
  .option("--kubeconfig <file>", "the kubeconfig to use (default: $KUBECONFIG, else ~/.kube/config)")
  .option("--context <name>", "the kubeconfig's context to use (default: the current one)")
  .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
  .showHelpAfterError("Add --help for usage and examples.")
  .addHelpText("after", examplesText(["kubectl skerry status", "kubectl skerry why web", "kubectl skerry help ssh"]));
takeKubectlFlags(program);

export function subcommand(parent: Command, name: string, description: string, examples: string[]): Command {
  const isFirst = parent.commands.length === 0;
  if (isFirst) parent.hook("preSubcommand", (_parent, chosen) => handOverKubectlFlags(program, chosen));
  if (isFirst && parent !== program && parent.registeredArguments.length === 0) {
    // Where a command also runs by itself, commander takes a mistyped subcommand for an argument too many.
    parent.allowExcessArguments().hook("preAction", (_parent, chosen) => {
      const [word] = parent.args;
      if (chosen !== parent || word === undefined) return;
      const meant = nearest(
        word,
        parent.commands.map((one) => one.name()),
      );
      parent.error(`error: unknown command '${word}'${meant ? `\n(Did you mean ${meant}?)` : ""}`);
    });
  }
  const made = parent.command(name).allowExcessArguments(false);
  return made.description(description).addHelpText("after", examplesText(examples));
}

export const command = (name: string, description: string, examples: string[]): Command =>
  subcommand(program, name, description, examples);

export const vmCommand = (name: string, description: string, examples: string[]) =>
  command(name, description, examples).argument("<vm>", "NAME or vm/NAME", vmName);

export type Load<Args extends unknown[]> = () => Promise<{ run(session: Session, ...args: Args): Promise<void> }>;

/** An action that loads a command's file, and runs it with a session and the arguments that commander parsed. */
export function running<Args extends unknown[]>(load: Load<Args>) {
  return async (...args: Args) => {
    const [{ run }, { openSession }] = await Promise.all([load(), import("./session.ts")]);
    const session = await openSession(program.opts());
    try {
      await run(session, ...args);
    } catch (error) {
      const { withSuggestion } = await import("./typos.ts");
      throw await withSuggestion(session, error, args.at(-1));
    } finally {
      session.client.close();
    }
  };
}
