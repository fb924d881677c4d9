export const DURATION_PATTERN = "^(?:([0-9]{1,5})h)?(?:([0-9]{1,6})m)?(?:([0-9]{1,8})s)?$";
const DURATION = new RegExp(DURATION_PATTERN);

export const isDuration = (text: string): boolean => text !== "" && DURATION.test(text);

/** The seconds in a duration such as 1m30s that has passed validation. */
export function secondsOf(duration: string): number {
  const match = DURATION.exec(duration);
  if (!duration || !match) throw new RangeError(`${duration} is not a duration such as 30s, 5m or 1h30m`);
  const [, hours = 0, minutes = 0, seconds = 0] = match;
  return Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
}

/** RFC 3339 in whole seconds, as Kubernetes writes its timestamps. */
export const timestamp = (instant: number): string => new Date(instant).toISOString().replace(/\.\d+Z$/, "Z");
