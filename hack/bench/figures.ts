/** With a baseline, the target is the largest ratio to it that will do. Without one, it is the largest value. */
export interface Measurement {
  name: string;
  value: number;
  baseline: number | null;
  target: number | null;
}

export function withVerdict({ name, value, baseline, target }: Measurement) {
  const ratio = baseline === null ? null : value / baseline;
  return { name, value, baseline, ratio, target, met: target === null ? null : (ratio ?? value) <= target };
}

export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

/** In milliseconds. */
export async function timed(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export function table(figures: ReturnType<typeof withVerdict>[]): string {
  const width = Math.max(...figures.map(({ name }) => name.length));
  const line = (name: string, ...cells: (string | undefined)[]) =>
    name.padEnd(width) + cells.map((cell) => (cell ?? "").padStart(10)).join("");
  return [
    line("", "value", "baseline", "ratio", "target", "met"),
    ...figures.map(({ name, value, baseline, ratio, target, met }) =>
      line(
        name,
        value.toFixed(0),
        baseline?.toFixed(0),
        ratio?.toFixed(ratio < 0.1 ? 4 : 2),
        target?.toString(),
        met === null ? "" : met ? "yes" : "NO",
      ),
    ),
  ].join("\n");
}
