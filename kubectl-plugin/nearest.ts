/** How many characters must be added, dropped, changed or swapped with a neighbour. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  const at = (i: number, j: number) => rows[i]?.[j] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? [at(i - 2, j - 2) + 1] : [];
      row.push(
        Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]), ...swapped),
      );
    }
  }
  return at(a.length, b.length);
}

/** The word of which `typed` is most likely a slip, if any is near enough. */
export function nearest(typed: string, words: string[]): string | undefined {
  const most = typed.length < 6 ? 1 : 2;
  return words
    .filter((word) => word !== typed && Math.abs(word.length - typed.length) <= most)
    .map((word) => ({ word, far: distance(typed.toLowerCase(), word) }))
    .filter(({ far }) => far <= most)
    .sort((a, b) => a.far - b.far)[0]?.word;
}
