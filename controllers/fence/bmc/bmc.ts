import type { BmcSettings } from "../../../resources/fencing.ts";

export interface BmcAccess extends BmcSettings {
  username: string;
  password: string;
  /** PEM text. For Redfish: what to trust in place of the system's authorities. */
  ca?: string | undefined;
}

export interface Reading {
  /** Off only where the BMC says just that. A machine that is on its way there is On. */
  power: "On" | "Off";
  /** For IPMI: the one that worked. */
  cipherSuite?: number | undefined;
}

/** It says nothing of the power, nor of whether a command took effect. */
export class BmcFailed extends Error {
  readonly reason: "BmcUnreachable" | "BmcRefused";

  constructor(reason: BmcFailed["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Each call has a deadline, and throws BmcFailed. A command that is accepted proves nothing; only a reading does. */
export interface Bmcs {
  read(access: BmcAccess, signal: AbortSignal): Promise<Reading>;
  /** Off is at once, as by pulling the plug. */
  switchTo(power: Reading["power"], access: BmcAccess, signal: AbortSignal): Promise<void>;
}
