export { share } from "../runtime/share.ts";

const CLEAR_LINE = "\r\x1b[K";

/** Lends `work` a line on standard error. A terminal's is rewritten in place; a log gets one for each tenth of the way. */
export async function withProgress<T>(name: string, work: (show: (news: string) => void) => Promise<T>): Promise<T> {
  const { stderr } = process;
  let shown = "";
  try {
    return await work((news) => {
      const gist = stderr.isTTY ? news : news.replace(/\d%/, "%");
      if (news && gist !== shown) stderr.write(stderr.isTTY ? `${CLEAR_LINE}${name}: ${news}` : `${name}: ${news}\n`);
      shown = gist;
    });
  } finally {
    if (stderr.isTTY) stderr.write(CLEAR_LINE);
  }
}
