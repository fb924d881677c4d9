import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { schemaFiles } from "./schemas.ts";

const files = schemaFiles([VirtualMachine, Pool]);
const ajv = new Ajv({ strict: false, validateFormats: false });
for (const [path, schema] of files) ajv.addSchema(schema, path);

const vm = (spec?: object) => ({ apiVersion: "skerry.dev/v1", kind: "VirtualMachine", metadata: { name: "a" }, spec });

test.each([
  ["a manifest that leaves out every default", vm({ memory: "1Gi" })],
  ["a VM that leaves its memory to a Template", vm({ templates: ["small"] })],
  ["an object with its status", { ...vm({ memory: "1Gi" }), status: { phase: "Running" } }],
  ["an object of another group", { apiVersion: "v1", kind: "ConfigMap", data: {} }],
])("the schema for editors takes %s", (_, manifest) => {
  expect(ajv.validate("all.json", manifest), ajv.errorsText()).toBe(true);
});

test.each([
  ["an unknown field", vm({ memory: "1Gi", cpuz: 2 })],
  ["a size without a unit", vm({ memory: "2048" })],
  ["a VM with neither memory nor a Template", vm({ cpus: 2 })],
  ["a missing spec", vm()],
  ["a misspelt kind", { ...vm({ memory: "1Gi" }), kind: "VirtualMaschine" }],
])("the schema for editors refuses %s", (_, manifest) => {
  expect(ajv.validate("all.json", manifest)).toBe(false);
});

test("no pattern looks ahead or behind, which linters written in Go cannot compile", () => {
  expect(JSON.stringify([...files.values()])).not.toMatch(/\(\?<?[=!]/);
});
