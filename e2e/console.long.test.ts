// A move and the death of a node, watched in Chromium on a lab of three.
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { minutes } from "../runtime/clock.ts";
import { litPixels, press, signedIn, startBrowser, type Visit } from "./support/browser.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedMultiLab, type TestLab } from "./support/lab.ts";

const namespace = "watched";
let lab: TestLab;
let browser: Browser;
let admin: Visit;
let guest: Guest;

beforeAll(async () => {
  [lab, browser] = await Promise.all([sharedMultiLab(), startBrowser()]);
  await createNamespace(lab.client, namespace);
  guest = await new Guest(lab, namespace, "roamer").create({ ...EMPTY, placement: { nodes: ["n2"] } });
  await guest.ready();
  await guest.change({ placement: null });
  admin = await signedIn(browser, lab);
}, minutes(10));

afterAll(async () => {
  await browser?.close();
  await lab.healAll();
  await clearNamespace(lab, namespace);
});

test("a VM is migrated from its page, and its screen follows it", async () => {
  const { page, show, faults } = admin;
  await show(`virtualmachines/${namespace}/roamer/screen`);
  await expect.poll(() => litPixels(page)).toBeGreaterThan(100);
  const again = page.waitForEvent("websocket", (socket) => socket.url().endsWith("/vnc"));
  await press(page, "Migrate");
  await page.getByLabel("To", { exact: true }).selectOption("n3");
  await press(page, "Migrate");
  await guest.until(({ status }) => status.nodeName === "n3" && status.phase === "Running");
  expect(await lab.node("n3").virsh("domstate", guest.domain)).toBe("running");
  await again;
  await page.getByText("Connected", { exact: true }).waitFor();
  await expect.poll(() => litPixels(page)).toBeGreaterThan(100);
  await show("map");
  await page.getByRole("region", { name: "Migrations" }).getByText("n2 → n3").waitFor();
  expect(faults).toEqual([]);
});

test("the map shows a node die, its VM go where it foretold, and afterwards the fence's timeline", {
  timeout: minutes(10),
}, async () => {
  const { page, show, faults } = admin;
  const region = (name: string) => page.getByRole("region", { name, exact: true });
  await show("map/n3");
  const foretold = page.locator("section.node", { has: page.getByTitle("watched/roamer would restart here") });
  const heir = await foretold.locator(".pick").innerText();

  await lab.node("n3").fault("crash");
  await region("Node n3").getByText("Fenced", { exact: true }).waitFor();
  await region("Fence of n3").getByText(`Restarted on ${heir}`).waitFor();
  await region(`Node ${heir}`).getByTitle("watched/roamer: Running").waitFor();
  expect(await lab.node(heir).virsh("domstate", guest.domain)).toBe("running");
  await show("");
  await region("Needs attention").getByText("node-down").first().waitFor();

  await lab.healAll();
  await show("map/n3");
  await region("Past fences").getByRole("link").first().click();
  await region("Timeline").getByText("Released").first().waitFor();
  expect(await region("Timeline").getByRole("listitem").count()).toBeGreaterThan(3);
  expect(faults).toEqual([]);
});
