import type { TSchema } from "@sinclair/typebox";
import { expect, test } from "vitest";
import { Event } from "../../resources/core/event.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { HealthCheck } from "../../resources/health-check.ts";
import { kinds } from "../../resources/index.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { sample } from "../../runtime/fixed-view.ts";
import { Censor } from "./censor.ts";
import { Scrubber } from "./scrubber.ts";

function reported(...objects: [Kind, Resource][]): string {
  const censor = new Censor();
  return JSON.stringify(objects.map(([kind, object]) => censor.object(kind, object)));
}

const PRIVATE =
  /^(userData|networkConfig|script|args|command|env|metadata|(string|binary)?data|description|helm|log)$/i;

/** Has every field of a schema, with a canary wherever text can stand under one that is private. */
function filled(schema: TSchema, isPrivate: boolean): unknown {
  const { properties, items, additionalProperties: entry, type } = schema;
  if (items) return [filled(items, isPrivate)];
  if (properties) {
    const fields = Object.entries<TSchema>(properties);
    return Object.fromEntries(fields.map(([name, inner]) => [name, filled(inner, isPrivate || PRIVATE.test(name))]));
  }
  if (type === "object") return { name: typeof entry === "object" ? filled(entry, isPrivate) : ["canary"] };
  const isName = schema.enum || /^label|^subdomain/.test(schema["x-skerry-format"]);
  return type !== "string" ? 1 : isPrivate && !isName ? "canary" : "plain";
}

test("no kind gives away user data, scripts, arguments, metadata or values, wherever it holds them", () => {
  const objects = kinds.map((kind): [Kind, Resource] => [
    kind,
    { ...(filled(kind.schema, false) as Resource), metadata: { name: "one" } as Resource["metadata"] },
  ]);
  expect(JSON.stringify(objects.map(([, object]) => object)).match(/canary/g)?.length).toBeGreaterThan(15);
  expect(reported(...objects).match(/.{60}canary/g)).toBeNull();
});

test("a field that a newer server has is withheld, and what an operator needs stays", () => {
  const metadata = { name: "web", labels: { app: "shop" }, annotations: { "skerry.dev/restart": "web-3" } };
  const vm = sample(VirtualMachine, { metadata, spec: { memory: "1Gi", disks: [{ name: "root", image: "debian" }] } });
  const newer = { ...vm, spec: { ...vm.spec, later: { name: "canary" } } };
  expect(JSON.parse(reported([VirtualMachine, newer]))).toEqual([{ ...vm, spec: { ...vm.spec, later: "[withheld]" } }]);
});

test("the amounts in a status stay", () => {
  const quota = sample(ResourceQuota, { metadata: { name: "q" }, spec: {}, status: { used: { memory: "12Gi" } } });
  expect(reported([ResourceQuota, quota])).toContain('"used":{"memory":"12Gi"}');
});

test("a message loses what another object has withheld, whichever comes first", () => {
  const check = sample(HealthCheck, { metadata: { name: "raid" }, spec: { command: ["/bin/check", "--key=s3cr3t!"] } });
  const message = "raid failed: s3cr3t! is refused";
  const event = sample(Event, { metadata: { name: "e" }, involvedObject: {}, message });
  expect(reported([Event, event], [HealthCheck, check])).toContain('"raid failed: [withheld] is refused"');
});

test.each([
  ["cannot fetch https://u:p@example.com:8443/a/b?sig=c: 403", "cannot fetch https://example.com:8443/[withheld]: 403"],
  ["at https://u:p/q@example.com/a", "at [withheld]"],
  ["at https://u:1/q@example.com/a", "at [withheld]"],
  ["no answer at https://10.0.0.1:6443.", "no answer at https://10.0.0.1:6443."],
  ["ipmi://10.0.9.1", "ipmi://10.0.9.1"],
  ["Authorization: Basic dXNlcjpwYXNzd29yZA==", "Authorization: Basic [withheld]"],
  ["token eyJhbGciOi.eyJpc3Mi.c2ln is old", "token [withheld] is old"],
  [`--token hypervisor.${"a".repeat(64)}.${"b".repeat(32)}`, "--token [withheld]"],
  [`key = AQ${"x".repeat(36)}==`, "key = [withheld]"],
  ["bad -----BEGIN EC PRIVATE KEY-----\nabc\n-----END EC PRIVATE KEY----- here", "bad [withheld] here"],
  ["cut -----BEGIN PRIVATE KEY-----\nabc", "cut [withheld]"],
])("%j becomes %j", (text, clean) => {
  expect(new Scrubber().scrub(text)).toBe(clean);
});

test("a log loses a script's odd words, also behind JSON's escapes, and keeps its ordinary ones and objects' names", () => {
  const scrubber = new Scrubber();
  scrubber.forbid("install packages on web-01\npassword: hunter22");
  scrubber.allow("web-01");
  const line = (word: string) => `${JSON.stringify({ message: `web-01 cannot install:\n${word}` })}\n`;
  expect(scrubber.scrubLog(`${line("hunter22")}no JSON: hunter22.\n`)).toBe(
    `${line("[withheld]")}no JSON: [withheld]\n`,
  );
});
