import { expect, test } from "vitest";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import { Node } from "../../resources/node.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { Inquiries } from "./inquiries.ts";

const address = "ipmi://127.0.0.1";
const secret = sample(Secret, {
  metadata: { namespace: SYSTEM_NAMESPACE, name: "bmc" },
  stringData: { username: "admin", password: "secret" },
});

test.each<[string, Node["status"]["bmc"], ("On" | "Off")[], object]>([
  ["counts where it was tried while the node ran", { address }, ["Off"], { power: "Off" }],
  ["counts where it has just read on", undefined, ["On", "Off"], { power: "Off" }],
  ["does not count where it has never read on", undefined, ["Off", "Off"], { reason: "WrongMachine" }],
  ["does not count on the strength of another address", { address: "ipmi://old" }, ["Off"], { reason: "WrongMachine" }],
])("a BMC's word that a node is off %s", async (_, learned, readings, expected) => {
  const spec = { bmc: { address, credentialsSecret: "bmc" } };
  const node = sample(Node, { metadata: { name: "n1" }, spec, status: { bmc: learned } });
  const clock = new ManualClock();
  const context = { mirror: fixedView([node, secret]), clock, signal: new AbortController().signal } as Context;
  let power: "On" | "Off";
  const bmcs = { read: async () => ({ power }), switchTo: async () => {} };
  const inquiries = new Inquiries({ bmcs, knock: async () => "Silent" });
  for (power of readings) {
    inquiries.power(node, 0, context);
    await clock.advance(1);
  }
  expect(inquiries.power(node, 1000, context)).toMatchObject(expected);
});
