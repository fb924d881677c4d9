import { randomUUID } from "node:crypto";
import { expect, it } from "vitest";
import { readDefinition } from "../../agent/domains/observe.ts";
import { ErrorCode, type Libvirt, LibvirtError } from "../../agent/libvirt/libvirt.ts";
import { Mi } from "../../resources/values/size.ts";
import type { Clock } from "../../runtime/clock.ts";
import { until } from "./until.ts";

export interface LibvirtRig {
  libvirt: Libvirt;
  clock: Clock;
  /** Kills libvirtd, which something starts again. */
  killDaemon(): unknown;
}

/** The names of the domains that the contract leaves behind begin with this. */
export const CONTRACT_DOMAINS = "contract-";

const INVALID = { code: ErrorCode.operationInvalid };

async function define(libvirt: Libvirt, devices = "") {
  const uuid = randomUUID();
  const name = CONTRACT_DOMAINS + uuid.slice(0, 8);
  const xml = `<domain type="qemu"><name>${name}</name><uuid>${uuid}</uuid><memory unit="MiB">128</memory>
    <os><type arch="x86_64" machine="q35">hvm</type></os><devices>${devices}</devices></domain>`;
  await libvirt.define(xml);
  return { uuid, name, xml };
}

/** What the agent relies on in any `Libvirt`, when it decides whether a guest runs. */
export function libvirtContract(start: () => LibvirtRig | Promise<LibvirtRig>): void {
  it("knows a domain from its definition until it is undefined", async () => {
    const { libvirt } = await start();
    const { uuid, name } = await define(libvirt);
    expect(await libvirt.list()).toContainEqual({ uuid, name });
    const off = { state: "ShutOff", reason: "unknown" };
    expect(await libvirt.find(uuid)).toEqual({ uuid, name, ...off, persistent: true, autostart: false });
    await libvirt.undefine(uuid);
    expect(await libvirt.find(uuid)).toBeUndefined();
    await expect(libvirt.start(uuid, { paused: true })).rejects.toMatchObject({ code: ErrorCode.noDomain });
    await expect(libvirt.xml(uuid, "live")).rejects.toMatchObject({ code: ErrorCode.noDomain });
  });

  it("refuses a second domain of one name", async () => {
    const { libvirt } = await start();
    const { uuid, xml } = await define(libvirt);
    await expect(libvirt.define(xml.replace(`<uuid>${uuid}`, `<uuid>${randomUUID()}`))).rejects.toThrow(LibvirtError);
  });

  it("gives each state with its reason, and tells of each change", async () => {
    const { libvirt, clock } = await start();
    const events: (string | undefined)[] = [];
    libvirt.watch((uuid) => events.push(uuid));
    const { uuid } = await define(libvirt);
    const steps = [
      [() => libvirt.start(uuid, { paused: true }), "Paused", "user"],
      [() => libvirt.resume(uuid), "Running", "unpaused"],
      [() => libvirt.pause(uuid), "Paused", "user"],
      [() => libvirt.powerOff(uuid), "ShutOff", "destroyed"],
      [() => libvirt.start(uuid, { paused: false }), "Running", "booted"],
    ] as const;
    for (const [step, state, reason] of steps) {
      events.length = 0;
      await step();
      expect(await libvirt.find(uuid)).toMatchObject({ state, reason });
      await until(clock, `it tells of ${state}`, () => events.includes(uuid));
    }
  });

  it("refuses as invalid what does not fit a domain's state", async () => {
    const { libvirt } = await start();
    const { uuid } = await define(libvirt);
    for (const call of ["powerOff", "pause", "resume", "pressPowerButton"] as const) {
      await expect(libvirt[call](uuid), call).rejects.toMatchObject(INVALID);
    }
    await libvirt.start(uuid, { paused: false });
    await expect(libvirt.start(uuid, { paused: false })).rejects.toMatchObject(INVALID);
    await expect(libvirt.resume(uuid)).rejects.toMatchObject(INVALID);
    expect(await libvirt.job(uuid, "current")).toBeUndefined();
    await expect(libvirt.abortJob(uuid)).rejects.toMatchObject(INVALID);
  });

  it("leaves a guest as it is when its domain is defined anew or undefined", async () => {
    const { libvirt } = await start();
    const { uuid, xml } = await define(libvirt);
    await libvirt.start(uuid, { paused: true });
    await libvirt.define(xml.replace(">128<", ">96<"));
    expect(readDefinition(await libvirt.xml(uuid, "stored")).memoryBytes).toBe(96 * Mi);
    expect(readDefinition(await libvirt.xml(uuid, "live")).memoryBytes).toBe(128 * Mi);
    await libvirt.undefine(uuid);
    expect(await libvirt.find(uuid)).toMatchObject({ state: "Paused", persistent: false });
    await libvirt.powerOff(uuid);
    expect(await libvirt.find(uuid)).toBeUndefined();
  });

  it("starts no guest whose disk is missing", async () => {
    const { libvirt } = await start();
    const disk = '<disk type="file"><source file="/var/lib/libvirt/no-such-disk"/><target dev="vda"/></disk>';
    const { uuid } = await define(libvirt, disk);
    await expect(libvirt.start(uuid, { paused: false })).rejects.toThrow(LibvirtError);
    expect(await libvirt.find(uuid)).toMatchObject({ state: "ShutOff" });
  });

  it("keeps its guests through a restart, and forgets why a domain is off", async () => {
    const { libvirt, clock, killDaemon } = await start();
    const [kept, ended] = [await define(libvirt), await define(libvirt)];
    for (const { uuid } of [kept, ended]) await libvirt.start(uuid, { paused: true });
    await libvirt.powerOff(ended.uuid);
    await killDaemon();
    await until(clock, "libvirtd is back", async () => (await libvirt.find(ended.uuid))?.reason === "unknown");
    await libvirt.resume(kept.uuid);
    expect(await libvirt.find(kept.uuid)).toMatchObject({ state: "Running" });
  });
}
