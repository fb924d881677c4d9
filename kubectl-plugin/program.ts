// A command's syntax is in syntax/. What it does is in commands/, and is imported only when it runs.
import { Command } from "commander";
import { vmName } from "./arguments.ts";
import type { Session } from "./session.ts";

export const program = new Command("kubectl skerry")
  .description("Operates Skerry's virtual machines, through its API server.")
  .option("-n, --namespace <name>", "the VM's namespace (default: that of the context)")
  .option("--kubeconfig <file>", "the kubeconfig to use (default: $KUBECONFIG, else ~/.kube/config)")
  .option("--context <name>", "the kubeconfig's context to use (default: the current one)")
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError("Add --help for usage and examples.");

export function command(name: string, description: string, examples: string[]): Command {
  const lines = examples.map((example) => `  ${example}`);
  return program
    .command(name)
    .description(description)
    .addHelpText("after", `\nExamples:\n${lines.join("\n")}`);
}

export const vmCommand = (name: string, description: string, examples: string[]) =>
  command(name, description, examples).argument("<vm>", "NAME or vm/NAME", vmName);

/** An action that loads a command's file, and runs it with a session and the arguments that commander parsed. */
export function running<Args extends unknown[]>(
  load: () => Promise<{ run(session: Session, ...args: Args): Promise<void> }>,
) {
  return async (...args: Args) => {
    const [{ run }, { openSession }] = await Promise.all([load(), import("./session.ts")]);
    const session = await openSession(program.opts());
    await run(session, ...args).finally(() => session.client.close());
  };
}
