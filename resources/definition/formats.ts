import { readAmount } from "../values/amount.ts";
import { isDuration } from "../values/duration.ts";
import { hostPatternProblem } from "../values/git-url.ts";
import { nameEntryProblem } from "../values/name-list.ts";
import { nameRules } from "../values/names.ts";
import { prefixProblem } from "../values/prefix.ts";
import { readSize } from "../values/size.ts";
import { address6Problem, cidr6Problem, cidrProblem, isAddress, isAddress6 } from "../values/subnet.ts";

/** What is wrong with a value, and how to put it right; undefined for a good one. */
type Format = (value: unknown) => string | undefined;

/** A value that is no string at all is left to the type check, which suggests quoting it. */
const onText =
  (rule: (text: string) => string | undefined): Format =>
  (value) =>
    typeof value === "string" ? rule(value) : undefined;

const must = (holds: (text: string) => boolean, what: string) =>
  onText((text) => (holds(text) ? undefined : `must be ${what}`));

const isWebAddress = (text: string) => /^https?:\/\/\S+$/.test(text) && URL.canParse(text);

/** The schema keyword that names one of these formats. */
export const FORMAT = "x-skerry-format";

export const formats = {
  label: onText(nameRules.label),
  subdomain: onText(nameRules.subdomain),
  labelKey: onText(nameRules.labelKey),
  labelValue: onText(nameRules.labelValue),
  size(value) {
    const result = readSize(value);
    return "problem" in result ? result.problem : undefined;
  },
  amount(value) {
    const result = readAmount(value);
    return "problem" in result ? result.problem : undefined;
  },
  nameEntry: onText(nameEntryProblem),
  duration: (value) =>
    typeof value === "string" && isDuration(value) ? undefined : "must be a duration with a unit, such as 30s or 5m",
  time: must((text) => /^\d{4}-\d\d-\d\dT/.test(text) && !Number.isNaN(Date.parse(text)), "an RFC 3339 time"),
  address: must(isAddress, "an IPv4 address such as 10.20.0.10"),
  cidr: onText(cidrProblem),
  address6: onText(address6Problem),
  prefix: onText(prefixProblem),
  cidr6: onText(cidr6Problem),
  ip: must((text) => isAddress(text) || isAddress6(text), "an IPv4 or IPv6 address"),
  link: must((text) => /^[A-Za-z0-9][\w.-]{0,14}$/.test(text), "the name of a network interface, such as eno2"),
  mac: must(
    (text) => /^[0-9a-f][02468ace](:[0-9a-f]{2}){5}$/i.test(text) && !/^(fe|00(:00){5})/i.test(text),
    "a unicast MAC address such as 52:54:00:12:ab:34 that does not begin with fe, which libvirt keeps for the host",
  ),
  sha256: must((text) => /^[0-9a-f]{64}$/i.test(text), "the 64 hexadecimal digits that sha256sum prints"),
  url: must(isWebAddress, "an http:// or https:// URL; send a local file with: kubectl skerry upload"),
  gitHost: onText(hostPatternProblem),
  folder: must((text) => /^(\/(?!\.\.?(\/|$))[^/\p{Cc}]+)+\/?$/u.test(text), "an absolute path without '..'"),
  base64: must(
    (text) => text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text),
    "base64; a Secret takes plain text under stringData",
  ),
  // XML 1.0 has no way to write the other control characters, or half a surrogate pair.
  prose: must((text) => !/[^\P{Cc}\t\n\r]|[\p{Cs}\uFFFE\uFFFF]/u.test(text), "text without control characters"),
} satisfies Record<string, Format>;

export type FormatName = keyof typeof formats;
