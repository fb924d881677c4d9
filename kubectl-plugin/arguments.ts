import { InvalidArgumentError } from "commander";
import { isDuration, secondsOf } from "../resources/values/duration.ts";
import { readSize } from "../resources/values/size.ts";
import { type Duration, seconds } from "../runtime/clock.ts";

const VM_PREFIX = /^(vms?|virtualmachines?)(\.skerry\.dev)?\//i;
export const IMAGE_BUILD_PREFIX = /^imagebuilds?(\.skerry\.dev)?\/(?=.)/i;

/** Takes NAME, vm/NAME, and what `kubectl get -o name` prints. */
export function vmName(text: string): string {
  const name = text.replace(VM_PREFIX, "");
  if (!name || name.includes("/")) throw new InvalidArgumentError("Name a VirtualMachine, as NAME or vm/NAME.");
  return name;
}

/** Takes NAME, node/NAME, and what `kubectl get -o name` prints. */
export const nodeName = (text: string): string => text.replace(/^nodes?(\.skerry\.dev)?\//i, "");

export function size(text: string): string {
  const result = readSize(text);
  if ("problem" in result) throw new InvalidArgumentError(`It ${result.problem}.`.replace("It a ", "A "));
  return text;
}

export function count(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number above zero.");
}

export function duration(text: string): Duration {
  const withUnit = /^\d+$/.test(text) ? `${text}s` : text;
  if (isDuration(withUnit) && secondsOf(withUnit) > 0) return seconds(secondsOf(withUnit));
  throw new InvalidArgumentError("Give a duration above zero, such as 30s or 5m.");
}

/** As with `kubectl logs`, -1 means all of them. */
export function lineCount(text: string): number {
  if (/^(-1|\d{1,15})$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number of lines.");
}

export function port(text: string): number {
  if (/^[1-9]\d{0,4}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError("A port is a number from 1 to 65535.");
}

/** A local port of 0 is any that is free. */
export interface PortPair {
  local: number;
  remote: number;
}

export function portPair(text: string): PortPair {
  const [, local, remote = text] = /^(?:([^:]*):)?([^:]*)$/.exec(text) ?? [];
  return { local: local === "" || local === "0" ? 0 : port(local ?? remote), remote: port(remote) };
}

export interface Login {
  user: string;
  name: string;
}

export function login(text: string): Login {
  const at = text.lastIndexOf("@");
  return { user: text.slice(0, Math.max(at, 0)), name: vmName(text.slice(at + 1)) };
}
