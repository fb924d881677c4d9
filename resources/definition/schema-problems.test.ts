import fc from "fast-check";
import { expect, test } from "vitest";
import { Secret } from "../core/secret.ts";
import { kinds } from "../index.ts";
import { VirtualMachine } from "../virtual-machine.ts";
import type { Kind } from "./kind.ts";
import { type JsonSchema, publishedSchema } from "./published-schema.ts";
import { validate } from "./validation.ts";

const problemsOf = (kind: Kind, fields: object) =>
  validate(kind, { apiVersion: kind.apiVersion, kind: kind.kind, metadata: { name: "a" }, ...fields }).map(
    ({ field, message }) => `${field}: ${message}`,
  );

test.each([
  [{ memory: null }, "spec.memory: is required"],
  [{ cpus: "2" }, "spec.cpus: must be a whole number, without quotes"],
  [{ description: 1.1 }, "spec.description: must be text, not a number: put the value in quotes"],
  [{ state: "running" }, "spec.state: must be one of: Running, Paused, Stopped, Disabled"],
  [{ state: false }, "YAML reads yes, no, on, off, true and false as booleans"],
  [{ disks: { name: "root" } }, 'spec.disks: must be a list: begin each item with "- "'],
  [{ lifecycle: "Restart" }, "spec.lifecycle: must be a set of fields: check the indentation"],
  [{ Firmware: "efi" }, 'unknown field "spec.Firmware": did you mean "firmware"?'],
  [{ gracePeriod: "5s" }, "there is such a field under spec.lifecycle"],
  [{ lifecycle: { gracePeriod: 30 } }, "spec.lifecycle.gracePeriod: must be a duration with a unit"],
  [
    {
      disks: [
        { name: "a", size: "1Gi" },
        { name: "a", size: "1Gi" },
      ],
    },
    'spec.disks[1].name: "a" is used twice',
  ],
  [{ placement: { nodeSelector: { "a b": "c" } } }, "spec.placement.nodeSelector.a b: the key must be"],
])("%j gets one message, which names the field and the way out", (spec, message) => {
  expect(problemsOf(VirtualMachine, { spec: { memory: "1Gi", ...spec } })).toEqual([expect.stringContaining(message)]);
});

test("a message never repeats a Secret's value", () => {
  const problems = problemsOf(Secret, { data: { a: "hunter2!", b: 4711 } }).join();
  expect(problems).toMatch(/data\.a: .*data\.b: /);
  expect(problems).not.toMatch(/hunter2|4711/);
});

const enumsIn = ({ enum: values = [], items, properties = {} }: JsonSchema): string[] => [
  ...values,
  ...[...Object.values(properties), ...(items ? [items] : [])].flatMap(enumsIn),
];

test.each(kinds)("no value to choose in a $kind is a word that YAML reads as a boolean", (kind) => {
  const { status: _written, ...declared } = publishedSchema(kind).properties ?? {};
  const words = enumsIn({ properties: declared });
  expect(words.filter((word) => /^(y|n|yes|no|on|off|true|false)$/i.test(word))).toEqual([]);
});

/** Mostly of the schema's shape, so that the rules behind the schema are reached too. */
function nearly({ properties, items, enum: values, type }: JsonSchema): fc.Arbitrary<unknown> {
  const fields = Object.entries(properties ?? {}).map(([name, field]) => [name, nearly(field)]);
  const plain =
    type === "integer" ? fc.nat(3) : fc.constantFrom(...(values ?? ["", "a", "1Gi", "10.0.0.0/24", "10.0.0.1"]));
  const shaped = properties
    ? fc.record(Object.fromEntries(fields), { requiredKeys: [] })
    : items
      ? fc.array(nearly(items), { maxLength: 2 })
      : plain;
  return fc.oneof({ arbitrary: shaped, weight: 20 }, { arbitrary: fc.jsonValue({ maxDepth: 1 }), weight: 1 });
}

test.each(kinds)("any content of a $kind is accepted or gives problems, and never throws", (kind) => {
  const {
    apiVersion: _version,
    kind: _kind,
    metadata: _metadata,
    status: _status,
    ...fields
  } = publishedSchema(kind).properties ?? {};
  const property = fc.property(nearly({ properties: fields }), (content) =>
    problemsOf(kind, { ...JSON.parse(JSON.stringify(content)) }).every((problem) => !problem.endsWith(": ")),
  );
  fc.assert(property, { seed: 1, numRuns: 40 });
});
