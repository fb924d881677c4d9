// The syntax of the commands that act on objects. acting.ts does the work.
import type { Command } from "commander";
import { nodeName, vmName } from "./arguments.ts";
import { allNamespaces, output, selector } from "./kubectl-flags.ts";
import { type command, type Load, program, running, subcommand } from "./program.ts";
import type { Session } from "./session.ts";

export interface Picking {
  selector?: string;
  allNamespaces?: boolean;
  output?: "name" | "json" | "yaml";
}

/** `kind` is a word that kubectl knows. */
export interface Subject {
  kind: string;
  plural: string;
  namespaced: boolean;
  read(text: string): string;
}

export const VMS: Subject = { kind: "vm", plural: "VMs", namespaced: true, read: vmName };
export const NODES: Subject = { kind: "node", plural: "nodes", namespaced: false, read: nodeName };

/** Adds the names of objects, and -l and -A in their place. */
export function picking(
  to: Command,
  { kind, plural, namespaced, read }: Subject,
  forms = `NAME or ${kind}/NAME`,
): Command {
  to.argument(`[${kind}...]`, forms, (text, earlier: string[] = []) => [...earlier, read(text)]);
  to.addOption(selector(plural));
  return (namespaced ? to.addOption(allNamespaces()) : to).hook("preAction", () => {
    const flags = to.opts<Picking>();
    if (to.args.length > 0 && flags.selector) to.error("error: give names or -l, not both");
    if (to.args.length > 0 && flags.allNamespaces)
      to.error("error: a name is in one namespace; give -n in place of -A");
  });
}

export const needingOne = (to: Command, { kind }: Subject): Command =>
  to.hook("preAction", () => {
    if (to.args.length === 0 && !to.opts().selector)
      to.error(`error: missing required argument '${kind}'. Name one or more, or pick them with -l`);
  });

export const objectOutput = () => output("name", "json", "yaml");

/** A command that does the same to each object that it is given. Its `run` takes one name. */
export function commandForEach<Flags>(
  subject: Subject,
  [name, description, examples]: Parameters<typeof command>,
  load: Load<[name: string, flags: Flags]>,
  parent = program,
): Command {
  const made = picking(subcommand(parent, name, description, examples), subject).addOption(objectOutput());
  return needingOne(made, subject).action(
    running(async () => {
      const [{ run }, { actOnEach }] = await Promise.all([load(), import("./acting.ts")]);
      return {
        run: (session: Session, names: string[], flags: Flags & Picking) =>
          actOnEach(session, subject, names, flags, (within, one) => run(within, one, flags)),
      };
    }),
  );
}

/** Like `running`, for a command with `objectOutput` that makes or changes the one object that `result` names. */
export function yielding<Args extends unknown[]>(
  load: Load<Args>,
  result: (args: NoInfer<Args>) => { kind: string; name: string },
) {
  return running<Args>(async () => {
    const [{ run }, { reporting }] = await Promise.all([load(), import("./acting.ts")]);
    return {
      run(session, ...args) {
        const { kind, name } = result(args);
        const { output } = (args.at(-1) as Command).opts<Picking>();
        const { namespace } = session;
        return reporting(session, kind, output, false, () => run(session, ...args).then(() => [{ namespace, name }]));
      },
    };
  });
}
