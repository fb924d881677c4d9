// A TPM in a Local pool.
import { afterAll, beforeAll, expect, test } from "vitest";
import { Volume } from "../resources/volume.ts";
import { minutes } from "../runtime/clock.ts";
import { clearNamespace, createNamespace, Guest, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { readFromTpm, storeInTpm } from "./support/tpm.ts";

const namespace = "tpm";
const timeout = minutes(10);
let lab: TestLab;
let guest: Guest;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, namespace);
  guest = await new Guest(lab, namespace, "keeper").create({ ...TINY, tpm: true });
  await guest.ready();
});
afterAll(() => clearNamespace(lab, namespace));

const stateFile = async () => `${(await lab.client.get(Volume, { namespace, name: "keeper.tpm.state" })).status.path}`;
const overwrite = async (offset: number, bytes: string) =>
  lab.exec("sh", "-c", `printf '${bytes}' | dd of="$0" bs=1 seek=${offset} conv=notrunc`, await stateFile());

test("what is stored outlasts the death of the TPM in the midst of a write", { timeout }, async () => {
  await storeInTpm(guest, "secret");
  const folder = `/run/skerry-tpm/${(await guest.instance()).metadata.uid}`;
  await lab.exec("sh", "-c", `kill -KILL $(cat ${folder}/swtpm.pid)`);
  // The length of a next state, which itself was never written.
  await overwrite(16, "AA");
  expect(await guest.held("TpmLost")).toContain("kubectl skerry restart keeper");
  await guest.plugin("restart", "--force");
  expect(await readFromTpm(guest)).toBe("secret");
  expect((await lab.tryExec(["test", "-e", folder])).code).toBe(1);
});

test("a damaged state keeps the guest from starting, and is not replaced", { timeout }, async () => {
  await guest.plugin("stop", "--force");
  await overwrite(0, "damaged!");
  const before = await lab.exec("sha256sum", await stateFile());
  await guest.change({ state: "Running" });
  expect(await guest.held("TpmFailed")).toContain("its state is damaged");
  expect(await lab.exec("sha256sum", await stateFile())).toBe(before);
  await guest.destroy();
  expect(await lab.exec("ls", "/run/skerry-tpm")).toBe("");
});
