import { expect, it } from "vitest";
import { type BmcAccess, BmcFailed, type Bmcs, type Reading } from "../../controllers/fence/bmc/bmc.ts";

type Power = Reading["power"];
type Eventually<T> = T | Promise<T>;

/** A driver, a BMC, and a hand on the machine behind it, which is on at first. */
export interface BmcRig {
  bmcs: Bmcs;
  access: BmcAccess;
  power(): Eventually<Power>;
  setPower(power: Power): Eventually<void>;
  /** From now on a command to switch off is accepted without effect, or is rejected. */
  setCommands(fate: "Ignored" | "Rejected"): Eventually<void>;
  silence(): Eventually<void>;
}

export const NEVER = new AbortController().signal;

export async function failureOf(call: Promise<unknown>): Promise<BmcFailed> {
  const outcome = await call.catch((error: unknown) => error);
  if (outcome instanceof BmcFailed) return outcome;
  return expect.unreachable(
    `expected BmcFailed, and got ${outcome instanceof Error ? outcome : JSON.stringify(outcome)}`,
  );
}

/** What the fence controller relies on in any `Bmcs`. `start` is called in each test, and cleans up after it. */
export function bmcContract(start: () => Eventually<BmcRig>): void {
  it("reads the power as it is now", async () => {
    const { bmcs, access, setPower } = await start();
    expect(await bmcs.read(access, NEVER)).toMatchObject({ power: "On" });
    await setPower("Off");
    expect(await bmcs.read(access, NEVER)).toMatchObject({ power: "Off" });
  });

  it("switches the machine off and on", async () => {
    const { bmcs, access, power } = await start();
    for (const wanted of ["Off", "On"] as const) {
      await bmcs.switchTo(wanted, access, NEVER);
      expect(await bmcs.read(access, NEVER)).toMatchObject({ power: wanted });
      expect(await power()).toBe(wanted);
    }
  });

  it("reads On after a command that was accepted and has done nothing", async () => {
    const { bmcs, access, setCommands } = await start();
    await setCommands("Ignored");
    await bmcs.switchTo("Off", access, NEVER);
    expect(await bmcs.read(access, NEVER)).toMatchObject({ power: "On" });
  });

  it("reports a rejected command, and still reads the power", async () => {
    const { bmcs, access, setPower, setCommands } = await start();
    await setPower("Off");
    await setCommands("Rejected");
    expect((await failureOf(bmcs.switchTo("Off", access, NEVER))).reason).toBe("BmcRefused");
    expect(await bmcs.read(access, NEVER)).toMatchObject({ power: "Off" });
  });

  it.each(["username", "password"])(
    "is refused with a wrong %s, names the Secret and not the password",
    async (key) => {
      const { bmcs, access, power } = await start();
      const wrong = { ...access, credentialsSecret: "rack-7", [key]: "mistyped" };
      for (const call of [() => bmcs.read(wrong, NEVER), () => bmcs.switchTo("Off", wrong, NEVER)]) {
        const { reason, message } = await failureOf(call());
        expect(reason).toBe("BmcRefused");
        expect(message).toContain("rack-7");
        expect(message).not.toContain(wrong.password);
      }
      expect(await power()).toBe("On");
    },
  );

  it("gives up on a silent BMC, and gives no reading even of a machine that is off", async () => {
    const { bmcs, access, setPower, silence } = await start();
    await setPower("Off");
    await silence();
    const calls = [bmcs.read(access, NEVER), bmcs.switchTo("On", access, NEVER)];
    for (const { reason, message } of await Promise.all(calls.map(failureOf))) {
      expect(reason).toBe("BmcUnreachable");
      expect(message).toContain(access.address);
    }
  });

  it("sends no command for a caller that has given up", async () => {
    const { bmcs, access } = await start();
    expect((await failureOf(bmcs.switchTo("Off", access, AbortSignal.abort()))).reason).toBe("BmcUnreachable");
    expect(await bmcs.read(access, NEVER)).toMatchObject({ power: "On" });
  });
}
