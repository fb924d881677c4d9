import type { SandboxCommand } from "../../resources/sandbox-exec.ts";
import type { SandboxMachine } from "../../resources/sandbox-machine.ts";
import type { RunningCommand } from "../../runtime/sandbox-exec.ts";
import type { Home } from "./home.ts";

/** A machine, with its folder on this node. */
export interface Machine extends Home {
  object: SandboxMachine;
}

/** What a machine gets to have in /run/skerry, by name, to be written in this order. */
export type Files = Record<string, string>;

export interface MachineCommand extends RunningCommand {
  /** Asked after `hangUp`. Resolves when the processes that the node ran for the command have ended. */
  gone?(): Promise<unknown>;
}

/** This machine will never work. Any other error only calls for another try. */
export class MachineFailed extends Error {}

/**
 * One way to make machines. The agent may die in any call, so each must be safe to repeat, and whatever `prepare`
 * makes must be found again by `destroy` from the machine's uid and folder alone.
 */
export interface SandboxDriver {
  /** Where the proxy is, as its machines see it. */
  proxyHost: string;
  /** Why it cannot be used on this node, or what it cannot enforce there. It is asked often, so it must be cheap. */
  detect(): Promise<{ problem?: string; caveat?: string }>;
  /** Takes the next steps towards a machine that runs commands. Resolves to what it waits for, or to nothing when done. */
  prepare(machine: Machine): Promise<string | undefined>;
  /** The id of a process in a prepared machine's network namespace. Undefined only when the machine is surely gone. */
  find(machine: Machine): Promise<number | undefined>;
  /** Called once the machine is leased, before its first command. */
  deliver(machine: Machine, files: Files): Promise<void>;
  /** `signal` aborts when nobody waits for the command's start any more. */
  exec(machine: Machine, command: SandboxCommand, signal: AbortSignal): Promise<MachineCommand>;
  /** Leaves nothing but the folder, also of a machine that is half made or half gone. Resolves as `prepare` does. */
  destroy(home: Home): Promise<string | undefined>;
}
