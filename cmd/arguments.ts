import { isIP, isIPv6 } from "node:net";
import { resolve } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { isDuration, secondsOf } from "../resources/values/duration.ts";
import { cidrProblem } from "../resources/values/subnet.ts";
import { type Duration, seconds } from "../runtime/clock.ts";

function refuse(why: string): never {
  throw new InvalidArgumentError(why);
}

export const path = (text: string): string => (text ? resolve(text) : refuse("It must be a path."));

export const dirOption = (description: string): Option =>
  new Option("--dir <folder>", description).argParser(path).makeOptionMandatory();

export const count = (text: string): number =>
  /^[1-9]\d*$/.test(text) ? Number(text) : refuse("It must be a whole number above 0.");

export const port = (text: string): number => (count(text) <= 65535 ? count(text) : refuse("The last port is 65535."));

export const address = (text: string): string =>
  isIP(text) && /[1-9a-f]/i.test(text) ? text : refuse("It must be one IP address of this machine.");

export const duration = (text: string): Duration =>
  isDuration(text) ? seconds(secondsOf(text)) : refuse("It must be a duration such as 30s or 5m.");

export function cidr(text: string): string {
  const problem = cidrProblem(text);
  return problem ? refuse(`It ${problem}.`) : text;
}

export function lifetime(text: string): Duration {
  return duration(text) >= seconds(30) ? duration(text) : refuse("It must be 30s or more.");
}

/** HOST, HOST:PORT or the URL that a kubeconfig has. */
export function server(text: string): { address: string; port: number } {
  const url = isIPv6(text) ? `https://[${text}]` : text.startsWith("https://") ? text : `https://${text}`;
  if (!URL.canParse(url) || new URL(url).pathname !== "/") refuse("It must be like 10.0.0.1 or 10.0.0.1:6443.");
  const [, given = "6443"] = /:(\d+)\/?$/.exec(url) ?? [];
  return { address: new URL(url).hostname.replace(/^\[|\]$/g, ""), port: port(given) };
}

export const httpsUrls = (text: string): string[] =>
  text.split(",").map((url) => (/^https:\/\/[^/]+:\d+$/.test(url) ? url : refuse("Each must be https://HOST:PORT.")));
