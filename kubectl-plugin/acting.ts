import { Console } from "node:console";
import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Reference } from "../resources/definition/metadata.ts";
import { mapAtOnce } from "../runtime/at-once.ts";
import { messageOf } from "../runtime/errors.ts";
import { printData } from "./output.ts";
import type { Session } from "./session.ts";
import type { Picking, Subject } from "./subjects.ts";

/** Loading every kind takes time that a command with one name and no -o does not need. */
async function load(word: string): Promise<Kind> {
  const kind = (await import("./kind-names.ts")).kindCalled(word);
  if (!kind) throw new RangeError(`${word} is no kind`);
  return kind;
}

/** The objects that were named, or else those that -l and -A pick, of which there must be one. */
export async function picked(session: Session, subject: Subject, names: string[], flags: Picking) {
  const namespace = subject.namespaced && !flags.allNamespaces ? session.namespace : undefined;
  if (names.length > 0) return [...new Set(names)].map((name): Reference => ({ namespace, name }));
  const { items } = await session.client.list(await load(subject.kind), { namespace, labelSelector: flags.selector });
  if (items.length > 0) return items.map(({ metadata }): Reference => metadata);
  throw new Error(`no ${subject.plural} match ${flags.selector}${namespace ? ` in namespace ${namespace}` : ""}`);
}

/** Of several objects, one that fails does not hold up the others, and the exit code is 1. */
export async function actOnEach(
  session: Session,
  subject: Subject,
  names: string[],
  flags: Picking,
  act: (session: Session, name: string) => Promise<void>,
): Promise<void> {
  const targets = await picked(session, subject, names, flags);
  const several = names.length !== 1;
  async function attempt(target: Reference): Promise<Reference[]> {
    const within = { ...session, namespace: target.namespace ?? session.namespace };
    try {
      await act(within, target.name);
      return [target];
    } catch (error) {
      if (!several) throw error;
      const { withSuggestion } = await import("./typos.ts");
      console.error(`error: ${keyOf(target)}: ${messageOf(await withSuggestion(within, error))}`);
      process.exitCode = 1;
      return [];
    }
  }
  await reporting(session, subject.kind, flags.output, several, async () => (await mapAtOnce(targets, attempt)).flat());
}

/** With -o, what `work` says goes to standard error, and standard output has only its objects as they are afterwards. */
export async function reporting(
  { client }: Session,
  word: string,
  output: Picking["output"],
  asList: boolean,
  work: () => Promise<Reference[]>,
): Promise<void> {
  if (!output) return void (await work());
  const usual = console;
  globalThis.console = new Console(process.stderr);
  const done = await work().finally(() => {
    globalThis.console = usual;
  });
  const kind = await load(word);
  if (output === "name") return void done.map(({ name }) => console.log(`${kind.singular}.${kind.group}/${name}`));
  const found = await mapAtOnce(done, (one) => client.find(kind, one));
  // As kubectl does.
  const items = found.flatMap((one) =>
    one ? { ...one, metadata: { ...one.metadata, managedFields: undefined } } : [],
  );
  if (asList) printData({ apiVersion: "v1", kind: "List", metadata: {}, items }, output);
  else if (items[0]) printData(items[0], output);
}
