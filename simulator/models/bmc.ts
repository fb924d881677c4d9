import { BmcFailed, type Bmcs, type Reading } from "../../controllers/fence/bmc/bmc.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import type { Machine } from "../engine/machine.ts";
import type { Process } from "../engine/process.ts";

const DEADLINE = seconds(4);
export const BMC_LOGIN = { username: "fencer", password: "simulated" };

/** A machine's management controller. What it reads is true when it reads it, which may be long before that is heard. */
export class Bmc {
  readonly machine: Machine;
  readonly address: string;
  /** While this is above 0, it neither answers nor acts. */
  silent = 0;
  /** How long each way takes at most. */
  latency: Duration = 60;
  /** How long the machine stays on after it has accepted "off". Infinity is for ever. */
  offAfter: Duration = 0;
  /** Some refuse to switch a machine to the state that it is in. */
  refusesRepeats = false;

  constructor(machine: Machine) {
    this.machine = machine;
    this.address = `ipmi://bmc-${machine.name}`;
  }

  read(): Reading {
    return { power: this.machine.on ? "On" : "Off", cipherSuite: 17 };
  }

  switchTo(power: Reading["power"]): void {
    const { machine } = this;
    const { world, kernel } = machine;
    if (this.refusesRepeats && this.read().power === power) {
      throw new BmcFailed("BmcRefused", "Command not supported in present state");
    }
    world.note(`${machine.name}/bmc`, `accepts "${power}"`);
    if (power === "On") machine.powerOn(world.dice.between(seconds(1), seconds(8)));
    if (power === "On" || this.offAfter === Number.POSITIVE_INFINITY) return;
    world.time.after(this.offAfter, () => {
      if (!kernel?.alive) return;
      world.note(`${machine.name}/bmc`, "the power is off");
      machine.powerOff();
    });
  }
}

/** The BMCs as a process reaches them. They have a network of their own, which no partition cuts. */
export function bmcsOf(process: Process, all: Bmc[]): Bmcs {
  const { time, dice } = process.world;
  const call = <T>(access: Parameters<Bmcs["read"]>[0], signal: AbortSignal, act: (bmc: Bmc) => T) =>
    new Promise<T>((resolve, reject) => {
      const settle = (outcome: () => void) => {
        cancel();
        signal.removeEventListener("abort", giveUp);
        outcome();
      };
      const giveUp = () => settle(() => reject(new BmcFailed("BmcUnreachable", `${access.address} does not answer`)));
      const cancel = process.clock.after(DEADLINE, giveUp);
      if (signal.aborted) return giveUp();
      signal.addEventListener("abort", giveUp);
      const bmc = all.find(({ address }) => address === access.address);
      if (!bmc) return;
      const answer = (outcome: () => void) => process.post(dice.between(5, bmc.latency), () => settle(outcome));
      time.after(dice.between(5, bmc.latency), () => {
        if (bmc.silent > 0) return;
        try {
          if (access.username !== BMC_LOGIN.username || access.password !== BMC_LOGIN.password) {
            throw new BmcFailed(
              "BmcRefused",
              `${access.address} refuses the login in Secret ${access.credentialsSecret}`,
            );
          }
          const result = act(bmc);
          answer(() => resolve(result));
        } catch (error) {
          answer(() => reject(error));
        }
      });
    });
  return {
    read: (access, signal) => call(access, signal, (bmc) => bmc.read()),
    switchTo(power, access, signal) {
      process.step();
      return call(access, signal, (bmc) => bmc.switchTo(power));
    },
  };
}
