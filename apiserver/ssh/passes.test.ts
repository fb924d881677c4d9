import { expect, test } from "vitest";
import type { Manifest } from "../../resources/definition/kind.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { fixedView, sample, uidOf } from "../../runtime/fixed-view.ts";
import { sandboxOpenedBy, userFor } from "./passes.ts";

const at = (time: string) => Date.parse(`2030-01-01T${time}:00Z`);
const [secret, key] = [Buffer.from("secret"), Buffer.from("key")];

const job = ({ metadata, spec }: Partial<Manifest<Sandbox>> = {}) =>
  sample(Sandbox, {
    metadata: { name: "job", ...metadata },
    spec: { class: "ci", ...spec },
    status: { phase: "Allocated", expiresAt: "2030-01-01T02:00:00Z" },
  });
const user = userFor(secret, job(), key, at("01:00"));

function opens(given: { user?: string; key?: Buffer; sandbox?: Sandbox; time?: string }): boolean {
  const { get, all } = fixedView([given.sandbox ?? job()]);
  const now = at(given.time ?? "00:30");
  return sandboxOpenedBy(given.user ?? user, given.key ?? key, secret, { get, list: all }, now) !== undefined;
}

test("a name opens its Sandbox for its key", () => expect(opens({})).toBe(true));

test.each([
  ["another key", { key: Buffer.from("other") }],
  ["its time is over", { time: "01:00" }],
  ["its time was edited", { user: user.replace(/\.\w+(?=\.\w+$)/, ".zzzzzz") }],
  ["the lease is over first", { user: userFor(secret, job(), key, at("09:00")), time: "02:00" }],
  ["the lease is released", { sandbox: job({ spec: { released: true } }) }],
  ["a later Sandbox of that name", { sandbox: job({ metadata: { uid: uidOf("later") } }) }],
  ["another Sandbox", { user: user.replace("job", "two"), sandbox: job({ metadata: { name: "two" } }) }],
  ["a name that is no pass", { user: "root" }],
])("it opens nothing: %s", (_what, given) => expect(opens(given)).toBe(false));
