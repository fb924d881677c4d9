import { useState } from "preact/hooks";

interface Props {
  title: string;
  times: number[];
  lines: { name: string; values: number[] }[];
  /** The scale reaches at least this far. */
  least: number;
  show(value: number): string;
}

const [WIDTH, HEIGHT] = [600, 100];

const clock = (time: number) => new Date(time).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });

/** Lines over time. Its legend has the newest values, or those under the pointer. */
export function Chart({ title, times, lines, least, show }: Props) {
  const [pointed, setPointed] = useState<number>();
  const end = times.at(-1) ?? 0;
  const start = Math.min(times[0] ?? 0, end - 120_000);
  const highest = Math.max(...lines.flatMap(({ values }) => values));
  const top = highest <= least ? least : least * 2 ** Math.ceil(Math.log2(highest / least));
  const x = (index: number) => (((times[index] ?? end) - start) / (end - start)) * WIDTH;
  const at = Math.min(pointed ?? times.length, times.length - 1);

  function point({ currentTarget, clientX }: PointerEvent & { currentTarget: Element }) {
    const { left, width } = currentTarget.getBoundingClientRect();
    const index = times.findIndex((time) => time >= start + ((clientX - left) / width) * (end - start));
    setPointed(index < 0 ? undefined : index);
  }

  return (
    <figure class="chart">
      <figcaption>
        <strong>{title}</strong>
        {lines.map(({ name, values }, index) => (
          <span key={name} class={`legend line${index}`}>
            {name} {show(values[at] ?? 0)}
          </span>
        ))}
      </figcaption>
      <span class="top">{show(top)}</span>
      <svg
        viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title} over time`}
        onPointerMove={point}
        onPointerLeave={() => setPointed(undefined)}
      >
        <path class="grid" d={`M0 0H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}M0 ${HEIGHT}H${WIDTH}`} />
        {lines.map(({ name, values }, index) => {
          const path = `M${values.map((value, step) => `${x(step)} ${HEIGHT * (1 - value / top)}`).join("L")}`;
          return (
            <g key={name} class={`line${index}`}>
              <path class="area" d={`${path}V${HEIGHT}H${x(0)}Z`} />
              <path class="line" d={`${path}h0`} />
            </g>
          );
        })}
        {pointed !== undefined && <path class="cursor" d={`M${x(at)} 0V${HEIGHT}`} />}
      </svg>
      <div class="axis">
        <span>{clock(start)}</span>
        <span>{pointed === undefined ? clock(end) : new Date(times[at] ?? end).toLocaleTimeString()}</span>
      </div>
    </figure>
  );
}
