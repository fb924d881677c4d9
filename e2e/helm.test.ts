import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { packageRoot } from "../runtime/installation.ts";
import { succeed } from "./support/command.ts";
import { sharedLab } from "./support/lab.ts";
import { scratchDir } from "./support/scratch.ts";

const namespace = "helm";
const CHART = join(packageRoot, "manifests/chart");

test("Helm installs, upgrades, rolls back and uninstalls a VM, and each --wait waits for libvirt", async () => {
  const lab = await sharedLab();
  const home = await scratchDir();
  const env = { ...lab.env, HELM_CACHE_HOME: home, HELM_CONFIG_HOME: home, HELM_DATA_HOME: home };
  const helm = (...args: string[]) => succeed(["helm", "-n", namespace, ...args, "--timeout", "3m"], { env });
  const stored = () => lab.client.get(VirtualMachine, { name: "shop-0", namespace });
  onTestFinished(async () => void (await lab.kubectlOk(["delete", "namespace", namespace, "--ignore-not-found"])));

  await helm("install", "shop", CHART, "--create-namespace", "--set", "gracePeriod=1s", "--wait");
  const { uuid = "", instance } = (await stored()).status;
  expect(await lab.virsh("domstate", uuid)).toBe("running");
  expect(await lab.kubectlOk(["describe", "node", "n1"])).toMatch(new RegExp(`${namespace} +${instance} `));
  await expect.poll(async () => (await lab.kubectl(["top", "node"])).stdout).toMatch(/\nn1 +\d+m +\d+% +\d+Mi/);

  await helm("upgrade", "shop", CHART, "--reuse-values", "--set", "state=Paused,description=second", "--wait");
  expect(await lab.virsh("domstate", uuid)).toBe("paused");

  await helm("rollback", "shop", "--wait");
  expect(await lab.virsh("domstate", uuid)).toBe("running");
  const { spec, status } = await stored();
  expect([spec.description, status.instance]).toEqual([undefined, instance]);

  // On a busy machine Helm's default watcher can take an object that it has not yet seen for deleted (helm/helm#32261).
  await helm("uninstall", "shop", "--wait=legacy");
  expect(await lab.virsh("list", "--all", "--uuid")).not.toContain(uuid);
  await expect.poll(async () => (await lab.client.list(Volume, { namespace })).items).toEqual([]);
});
