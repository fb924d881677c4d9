import { DEFAULT_NAMESPACE } from "../resources/core/namespace.ts";
import { Cell, remembered, useCell } from "./cell.ts";

/** The namespace that lists show. Empty: all of them. */
export const scope = remembered("skerry.namespace");

/** The namespaces that the user can choose from. */
export const namespaces = new Cell<string[]>([]);

export const useScope = (): string | undefined => useCell(scope) || undefined;

/** Where something new goes, unless its author says otherwise. */
export const homeNamespace = (): string => scope.value || DEFAULT_NAMESPACE;
