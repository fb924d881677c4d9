import { expect, test } from "vitest";
import { validate } from "./definition/validation.ts";
import { Firewall } from "./firewall.ts";

const selector = { matchLabels: { app: "web" } };
const rule = (fields: object) => ({ ingress: [{ action: "Allow", ...fields }] });
const from = (peer: object) => rule({ from: [peer] });

function problemsOf(spec: object): string {
  const firewall = { apiVersion: Firewall.apiVersion, kind: Firewall.kind, metadata: { name: "web" }, spec };
  return validate(Firewall, structuredClone(firewall))
    .map(({ field, message }) => `${field}: ${message}`)
    .join("\n");
}

test.each<[object, string]>([
  [{ selector, router: true }, "spec.router: needs spec.namespaces"],
  [{ selector, priority: 1 }, "spec.priority: needs spec.namespaces"],
  [rule({ ports: [80] }), "spec.ingress[0].ports: needs protocol TCP or UDP"],
  [rule({ protocol: "TCP", ports: [65536] }), "spec.ingress[0].ports[0]"],
  [rule({ protocol: "TCP", portRanges: [{ start: 9, end: 8 }] }), "end: must be at least its start, 9"],
  [rule({ from: [] }), "spec.ingress[0].from"],
  [from({}), "from[0]: needs a cidr, or else a selector or namespaces"],
  [from({ cidr: "10.0.0.0/8", selector }), "from[0]: needs a cidr, or else"],
  [from({ cidr: "10.0.0.1" }), "one address is written 10.0.0.1/32"],
  [from({ cidr: "10.1.0.0/8" }), "write 10.0.0.0/8"],
  [from({ cidr: "fd00::/064" }), "write fd00::/64"],
  [from({ cidr: "10.0.0.0/8 accept" }), "must be a range"],
])("%j is refused", (spec, message) => {
  expect(problemsOf(spec)).toContain(message);
});

test.each([{ priority: 1 }, from({ cidr: "0.0.0.0/0" }), from({ cidr: "::/0" }), from({ selector: {} })])(
  "%j is accepted",
  (spec) => expect(problemsOf(spec)).toBe(""),
);
