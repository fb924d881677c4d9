export { share } from "../runtime/share.ts";

const CLEAR_LINE = "\r\x1b[K";

/** Lends `work` a line on standard error. A terminal's is rewritten in place; a log gets one for each tenth of the way. */
export async function withProgress<T>(name: string, work: (show: (news: string) => void) => Promise<T>): Promise<T> {
  const { stderr } = process;
  const inPlace = stderr.isTTY && process.env.TERM !== "dumb";
  let shown = "";
  try {
    return await work((news) => {
      const gist = inPlace ? news : news.replace(/\d%/, "%");
      const line = `${name}: ${news}`;
      // A line that wraps cannot be cleared again.
      if (news && gist !== shown)
        stderr.write(inPlace ? CLEAR_LINE + line.slice(0, (stderr.columns || 80) - 1) : `${line}\n`);
      shown = gist;
    });
  } finally {
    if (inPlace) stderr.write(CLEAR_LINE);
  }
}
