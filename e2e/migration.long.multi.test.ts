import { onTestFinished, test } from "vitest";
import { minutes } from "../runtime/clock.ts";
import { clearNamespace, createNamespace, Guest } from "./support/guests.ts";
import { sharedMultiLab } from "./support/lab.ts";
import { expectWholeThroughMoves, ROVER } from "./support/roaming.ts";

const namespace = "roaming";

test("a guest keeps its boot ID, its data and a TCP connection through twenty moves", {
  timeout: minutes(10),
}, async () => {
  const lab = await sharedMultiLab();
  await createNamespace(lab.client, namespace);
  onTestFinished(() => clearNamespace(lab, namespace));
  const rover = await new Guest(lab, namespace, "rover").create(ROVER);
  await rover.ready();
  await expectWholeThroughMoves(lab, rover, 20);
});
