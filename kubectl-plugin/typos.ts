import { Command } from "commander";
import { isApiError } from "../runtime/api-error.ts";
import { kindCalled } from "./kind-names.ts";
import { nearest } from "./nearest.ts";
import type { Session } from "./session.ts";

/** Adds to "not found" the name that was probably meant, or the namespace that has the object. */
export async function withSuggestion({ client, namespace }: Session, error: unknown, command?: unknown) {
  if (!isApiError(error, "NotFound")) return error;
  const { kind: plural = "", name } = error.details ?? {};
  const kind = kindCalled(plural);
  if (!kind || !name) return error;
  const listed = (selection: object) =>
    client.list(kind, selection).then(
      ({ items }) => items.map(({ metadata }) => metadata),
      () => [],
    );
  const [here, namesakes] = await Promise.all([
    listed({ namespace }),
    kind.namespaced ? listed({ fieldSelector: `metadata.name=${name}` }) : [],
  ]);
  const elsewhere = namesakes.find((one) => one.namespace !== namespace)?.namespace;
  const subcommands = command instanceof Command ? command.commands.map((one) => one.name()) : [];
  const meant = nearest(name, [...here.map((one) => one.name), ...subcommands]);
  if (elsewhere) error.message += `\n(Namespace ${elsewhere} has one. Did you mean -n ${elsewhere}?)`;
  else if (meant) error.message += `\n(Did you mean ${meant}?)`;
  return error;
}
