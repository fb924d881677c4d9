import type { Static, TObject, TProperties, TSchema } from "@sinclair/typebox";
import { conditionsOf, mergeConditions, progress, type Reconciled, verdictOf, waiting } from "./conditions.ts";
import { choice, group } from "./fields.ts";
import { type Metadata, metadata, type Resource } from "./metadata.ts";

/** One thing that is wrong with an object. `reason` is a Kubernetes cause type. */
export interface Problem {
  field: string;
  message: string;
  reason:
    | "FieldValueInvalid"
    | "FieldValueRequired"
    | "FieldValueNotSupported"
    | "FieldValueDuplicate"
    | "FieldValueForbidden"
    | "FieldValueUnknown";
}

export const invalid = (field: string, message: string): Problem => ({ field, message, reason: "FieldValueInvalid" });
export const forbidden = (field: string, message: string): Problem => ({
  field,
  message,
  reason: "FieldValueForbidden",
});

/** A column of `kubectl get`, between the name and the age. A wide one shows with `-o wide`, after the age. */
export interface Column<T> {
  name: string;
  wide?: boolean;
  value(object: T): string | number | undefined;
}

/** Subresources that a node's agent answers. The API server passes them through. */
export interface Streams<T> {
  routes: Record<string, { method: "GET" | "POST" | "PUT"; description: string }>;
  /** The node that answers for this object, once there is one. */
  node(object: T): string | undefined;
}

interface Behaviour<T> {
  /** The API server keeps these on an object until its deletion begins. */
  finalizers: string[];
  columns: Column<T>[];
  /** Dotted paths that a field selector may name, besides metadata.name and metadata.namespace. */
  selectableFields: string[];
  streams?: Streams<T>;
  /** The API server deletes an object this long after its last write. */
  lifetimeSeconds?: number;
  /** Rewrites a well-formed object, in place, into the form in which it is stored. */
  normalize?(object: T): void;
  /** Rules that the schema cannot express. Called only on an object that fits the schema. */
  validate?(object: T): Problem[];
  validateUpdate?(next: T, previous: T): Problem[];
}

interface Names {
  kind: string;
  plural: string;
  description: string;
  namespaced: boolean;
  shortNames: string[];
  categories: string[];
  nameRule: "label" | "subdomain" | "segment";
}

/** Everything that Skerry knows of a kind. */
export interface Kind<T extends Resource = Resource> extends Names, Behaviour<T> {
  group: string;
  version: string;
  apiVersion: string;
  singular: string;
  /** Of the whole object. */
  schema: TSchema;
  /** The status of a new object, before its defaults. A kind that has this has the /status subresource. */
  initialStatus?(now: string): object;
}

export type ObjectOf<K> = K extends Kind<infer T> ? T : never;

type Loosened<T> = T extends (infer I)[] ? Loosened<I>[] : T extends object ? { [F in keyof T]?: Loosened<T[F]> } : T;

/** An object as a user writes it: the server fills in its defaults, and says what else is missing. */
export type Manifest<T extends Resource> = Loosened<T> & { metadata: Partial<Metadata> };

type Declared<T> = Pick<Names, "kind" | "plural" | "description" | "namespaced"> & Partial<Names & Behaviour<T>>;
type WithFields<F extends TProperties> = Resource & Static<TObject<F>>;

/** Defines a kind of any group and shape. Those that Skerry shares with Kubernetes use this directly. */
export function defineKind<F extends TProperties>(
  definition: { group: string; version?: string; fields: F } & Pick<Kind, "initialStatus"> &
    NoInfer<Declared<WithFields<F>>>,
): Kind<WithFields<F>> {
  const { fields, ...rest }: { group: string; fields: F } & Declared<WithFields<F>> = definition;
  const { version = "v1" } = definition;
  const apiVersion = rest.group ? `${rest.group}/${version}` : version;
  return {
    version,
    apiVersion,
    singular: rest.kind.toLowerCase(),
    shortNames: [],
    categories: [],
    nameRule: "subdomain",
    finalizers: [],
    columns: [],
    selectableFields: [],
    schema: group(rest.description, {
      apiVersion: choice("The group and version.", [apiVersion]),
      kind: choice("The kind.", [rest.kind]),
      metadata,
      ...(fields as TProperties),
    }),
    ...rest,
  };
}

type WithSpec<S extends TProperties, O extends TProperties> = Reconciled & {
  spec: Static<TObject<S>>;
  status: Static<TObject<O>>;
};

/** Defines one of Skerry's own kinds: a spec that is declared, and a status with conditions from creation on. */
export function defineSkerryKind<S extends TProperties, O extends TProperties>(
  definition: { spec: S; status: O } & NoInfer<Declared<WithSpec<S, O>>>,
): Kind<WithSpec<S, O>> {
  const { spec, status, columns = [], categories = [], ...rest } = definition;
  const kind = defineKind({
    ...(rest as Declared<Resource>),
    group: "skerry.dev",
    fields: {
      spec: group("What is declared.", spec as TProperties, { default: {} }),
      status: group("What is observed. Skerry writes it.", { ...progress, ...status } as TProperties, { default: {} }),
    },
    // Helm and Flux read an empty status as done.
    initialStatus: (now) => ({
      conditions: mergeConditions([], conditionsOf(waiting("New", "Skerry has not looked at this yet")), 0, now),
    }),
  }) as Kind as Kind<WithSpec<S, O>>;
  const message: Column<Reconciled> = { name: "Message", wide: true, value: (object) => verdictOf(object).message };
  return { ...kind, categories: [...categories, "skerry"], columns: [...columns, message] };
}

/** Ready, or the reason why not. */
export const statusColumn: Column<Reconciled> = {
  name: "Status",
  value: (object) => (verdictOf(object).state === "Ready" ? "Ready" : verdictOf(object).reason),
};
