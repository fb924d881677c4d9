/** Prints rows in columns, as kubectl does. */
export function printTable(rows: (string | number)[][]): void {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [index, cell] of row.entries()) widths[index] = Math.max(widths[index] ?? 0, `${cell}`.length);
  }
  const line = (row: (string | number)[]) => row.map((cell, index) => `${cell}`.padEnd(widths[index] ?? 0)).join("   ");
  console.log(rows.map((row) => line(row).trimEnd()).join("\n"));
}

export const printJson = (value: unknown): void => console.log(JSON.stringify(value, undefined, 2));
