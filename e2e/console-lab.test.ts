// A guest's life in the web console, in Chromium against a lab.
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { Snapshot } from "../resources/snapshot.ts";
import { litPixels, press, signedIn, startBrowser } from "./support/browser.ts";
import { clearNamespace, createNamespace, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const namespace = "console";
let lab: TestLab;
let browser: Browser;

beforeAll(async () => {
  [lab, browser] = await Promise.all([sharedLab(), startBrowser()]);
  await createNamespace(lab.client, namespace);
});
afterAll(() => Promise.all([browser?.close(), clearNamespace(lab, namespace)]));

test("a VM is created by the form, seen on its screen, typed into, measured, snapshotted and powered off", async () => {
  const { page, show, faults } = await signedIn(browser, lab);
  const tab = (name: string) => page.getByRole("navigation", { name: "Tabs" }).getByRole("link", { name }).click();
  const guest = new Guest(lab, namespace, "made");

  await show("virtualmachines");
  await page.getByRole("link", { name: "New VM" }).click();
  const form = page.locator("main form");
  await form.getByLabel("Name", { exact: true }).fill(guest.name);
  await form.getByLabel("Namespace").selectOption(namespace);
  await form.getByLabel("Image").selectOption("tiny");
  await form.getByLabel("Memory").fill("128");
  await press(page, "Create");
  await page.getByText("needs a unit: write 128Mi").waitFor();
  await form.getByLabel("Memory").fill("128Mi");
  await page.locator("pre", { hasText: "128Mi" }).waitFor();
  const shown = parse(await page.locator("pre").innerText());
  await press(page, "Create");

  await tab("Screen");
  expect(await guest.get()).toMatchObject(shown);
  await expect.poll(() => litPixels(page)).toBeGreaterThan(100);

  await expect.poll(() => guest.boots()).toBe(1);
  await tab("Serial");
  const terminal = page.locator(".xterm-rows");
  await terminal.waitFor();
  await page.getByText("Connected", { exact: true }).waitFor();
  // The guest's shell throws away what was typed before it began.
  await expect.poll(() => page.keyboard.press("Enter").then(() => terminal.innerText())).toMatch(/#/);
  await page.keyboard.type("echo typed >/tmp/proof; printf '\\033[38;2;1;2;3m%s\\033[m\\n' $((6*7))x\n");
  const answer = terminal.getByText("42x", { exact: true });
  await answer.waitFor();
  expect(await answer.getAttribute("style")).toContain("rgb(1, 2, 3)");
  expect(await guest.sh("cat /tmp/proof")).toBe("typed");
  await page.keyboard.press("Control+]");
  expect(await page.locator(":focus").innerText()).toBe("Full screen");

  await tab("Summary");
  await page.getByText(/on the node [1-9][\d.]* MiB/).waitFor();

  await press(page, "More actions");
  await page.getByRole("menuitem", { name: "Power off" }).click();
  await page.getByText("whatever the guest has not written to its disks is lost").waitFor();
  await press(page, "Power off");
  await page.getByRole("button", { name: "Start" }).waitFor();
  await guest.until(({ status }) => status.phase === "Stopped");

  await press(page, "Snapshot");
  await press(page, "Take snapshot");
  await tab("Snapshots");
  await page.getByRole("row", { name: /Ready.*Offline/ }).waitFor();
  expect((await lab.client.list(Snapshot, { namespace })).items).toMatchObject([{ spec: { virtualMachine: "made" } }]);
  expect(faults).toEqual([]);
});
