// A fence that gets no proof, in the web console, on a control plane without agents.
import { expect, onTestFinished, test } from "vitest";
import { Fence } from "../resources/fence.ts";
import { press, signedIn, startBrowser } from "./support/browser.ts";
import { startControlPlane } from "./support/control-plane.ts";
import { FenceScene, SPARE } from "./support/fence-scene.ts";

test("the map says that a fence lacks its proof, and takes the operator's word under that name", async () => {
  const [plane, browser] = await Promise.all([startControlPlane(), startBrowser()]);
  onTestFinished(() => browser.close().then(plane.stop));
  const scene = await FenceScene.start(plane.client);
  onTestFinished(() => scene.stop());
  await scene.configure({ maintenance: true });
  const server = await scene.addServer("dark");
  await scene.addVm("stranded", server.name);
  const { page, show, faults } = await signedIn(browser, plane);
  await show("map");

  server.bmc.silent = true;
  server.hang();
  await page.getByRole("region", { name: "Node dark" }).getByText("the cluster is in maintenance mode").waitFor();
  await plane.client.create(Fence, { metadata: { name: "dark" }, spec: { nodeName: server.name } });
  const card = page.getByRole("region", { name: "Fence of dark" });
  await card.locator("header").getByText("Failed").waitFor();
  await press(page, "Confirm that it is off");
  await page.getByLabel("Type dark to confirm").fill("dark");
  await press(page, "It is off");
  await card.getByText(`Restarted on ${SPARE}`).waitFor();

  const { spec, status } = await plane.client.get(Fence, { name: "dark" });
  expect([spec.confirmedOffBy, status.proof]).toEqual(["admin", "OperatorConfirmed"]);
  await show("fences/dark");
  const steps = await page.getByRole("region", { name: "Timeline" }).locator("b").allInnerTexts();
  expect(steps.slice(0, status.timeline.length)).toEqual(status.timeline.map(({ step }) => step));
  expect(faults).toEqual([]);
});
