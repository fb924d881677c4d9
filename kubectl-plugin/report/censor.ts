import type { TSchema } from "@sinclair/typebox";
import { FORMAT, type FormatName } from "../../resources/definition/formats.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { bareUrl, Scrubber, WITHHELD } from "./scrubber.ts";

/** Formats that can hold any text. All others are names, sizes, addresses and the like. */
const FREE_FORMATS: FormatName[] = ["prose", "base64", "url"];

/** Fields that have no format, and are known to hold a name. */
const NAMING = new Set(
  [
    "apiVersion kind name generateName namespace uid uuid resourceVersion type id revision",
    "apiGroup apiGroups resources resourceNames verbs nonResourceURLs holderIdentity confirmedOffBy",
    "driver fence fault fromInstance fromNode toInstance toNode volume pool pci address addresses nameServer",
    "ref path valuesFiles bootOrder model features ports",
  ].flatMap((names) => names.split(" ")),
);

/** What Skerry and kubectl put there is of use, or repeats the object. Any other annotation is a user's text. */
const OWN_ANNOTATION = /^skerry\.dev\//;
const REPEATS = /last-applied/;

/** The field of a status that has what a user's program printed. */
const PRINTED = "log";

const AMOUNT = /^[\d.]+([kmMGTP]|[KMGTP]i)?$/;

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const mapValues = (record: Record<string, unknown>, change: (value: unknown, key: string) => unknown) =>
  Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));

/** A message of Skerry's, which may quote a user's text. */
class Message {
  readonly toJSON: () => string;

  constructor(text: string, scrubber: Scrubber) {
    this.toJSON = () => scrubber.scrub(text);
  }
}

/**
 * Takes out of objects whatever a user could have put a secret in. It goes by the schema, and withholds all text that it
 * cannot tell to be harmless, so a field that is added later is safe without a thought.
 */
export class Censor {
  readonly scrubber = new Scrubber();

  /** Turn the result into JSON only when all objects have been here: a message in one may quote another. */
  object(kind: Kind, { metadata, ...fields }: Resource): object {
    const { managedFields: _fields, annotations, ...names } = metadata;
    this.scrubber.allow(metadata.name);
    const notes = mapValues(annotations ?? {}, (text, key) =>
      REPEATS.test(key) ? WITHHELD : OWN_ANNOTATION.test(key) ? this.#message(text) : this.#withhold(text),
    );
    const rest = mapValues(fields, (value, field) =>
      this.#value(value, kind.schema.properties[field], field, field === "status" || kind.kind === "Event"),
    );
    const { apiVersion, kind: kindName } = fields;
    return { apiVersion, kind: kindName, metadata: { ...names, annotations: annotations && notes }, ...rest };
  }

  /** `observed`: it is Skerry's own account, and not what a user declared. */
  #value(value: unknown, schema: TSchema | undefined, field: string, observed: boolean): unknown {
    if (!schema) return this.#withhold(value);
    if (observed && field === PRINTED) return WITHHELD;
    if (typeof value === "string") return this.#text(value, schema, field, observed);
    if (Array.isArray(value)) return value.map((item) => this.#value(item, schema.items, field, observed));
    if (!isRecord(value)) return value;
    const { properties, additionalProperties: entry } = schema;
    if (properties) return mapValues(value, (inner, key) => this.#value(inner, properties[key], key, observed));
    // A dictionary's keys are the user's, so they say nothing of what is under them.
    if (!isRecord(entry)) return this.#withhold(value);
    return mapValues(value, (inner) => this.#value(inner, entry as TSchema, "", observed && AMOUNT.test(`${inner}`)));
  }

  #text(text: string, schema: TSchema, field: string, observed: boolean): unknown {
    const format: FormatName | undefined = schema[FORMAT];
    if (!text || schema.enum || (format && !FREE_FORMATS.includes(format))) return text;
    if (observed || NAMING.has(field)) return this.#message(text);
    if (field !== "url") return this.#withhold(text);
    const bare = bareUrl(text);
    if (bare === WITHHELD) return this.#withhold(text);
    // A message may quote the URL in pieces.
    this.scrubber.forbid(text.replace(/^[^/]*\/\/(?:([^/]*)@)?[^/?#]*/, "$1 ").replace(/[/?&#]/g, " "));
    return bare;
  }

  #message(text: unknown): Message {
    return new Message(`${text}`, this.scrubber);
  }

  #withhold(value: unknown): string {
    if (typeof value === "string") this.scrubber.forbid(value);
    else if (typeof value === "object" && value) for (const inner of Object.values(value)) this.#withhold(inner);
    return WITHHELD;
  }
}
