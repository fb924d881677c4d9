import { Cell, useCell } from "../cell.ts";
import { span } from "../format.ts";

const ticks = new Cell(0);
setInterval(() => ticks.set(ticks.value + 1), 5000);

/** `plain` leaves out the "ago" or "in". */
export function Age({ time, plain }: { time: string | undefined; plain?: boolean }) {
  useCell(ticks);
  if (!time) return null;
  const passed = Date.now() - Date.parse(time);
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {plain ? span(passed) : passed < -5000 ? `in ${span(passed)}` : `${span(passed)} ago`}
    </time>
  );
}
