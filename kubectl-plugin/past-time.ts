import { isDuration, secondsOf } from "../resources/values/duration.ts";
import { type Instant, seconds } from "../runtime/clock.ts";

const DATE = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

function read(text: string, now: Instant): Instant {
  if (text === "now") return now;
  const [, date] = DATE.exec(text) ?? [];
  // Date.parse takes 30 February for a day in March.
  if (date) return new Date(date).toJSON()?.startsWith(date) ? Date.parse(text) : Number.NaN;
  const [, days, rest = ""] = /^(?:(\d{1,4})d)?(.*)$/.exec(text) ?? [];
  if (rest ? !isDuration(rest) : !days) return Number.NaN;
  return now - seconds(Number(days ?? 0) * 86_400 + (rest ? secondsOf(rest) : 0));
}

/** A time with its zone, a date for its start in UTC, how long ago, or `now`. */
export function pastTime(text: string, now: Instant): Instant {
  const time = read(text, now);
  if (Number.isNaN(time)) {
    throw new RangeError(
      `--at ${text} is no time; write 2030-01-31T12:00:00Z, 2030-01-31, 7d or 90m for so long ago, or now`,
    );
  }
  if (time > now) throw new RangeError(`--at ${text} is in the future, and the ledger knows only the past`);
  return time;
}
