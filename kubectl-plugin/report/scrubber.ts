export const WITHHELD = "[withheld]";

const URL_IN_TEXT = /\b[a-z][a-z0-9+.-]{0,15}:\/\/[^\s"<>]*[^\s"'<>.,:;)]/gi;

/** These are secret wherever they stand. */
const SHAPES = [
  /-----BEGIN [A-Z ]*PRIVATE KEY[\s\S]*?(?:-----END [A-Z ]*-----|$)/g,
  // A JSON Web Token, a join token and a key of Ceph's.
  /\beyJ[\w-]+\.[\w-]+\.[\w-]*/g,
  /\b(?:coordinator|hypervisor)\.[0-9a-f]{64}\.[0-9a-f]{32}\b/g,
  /\bAQ[A-Za-z0-9+/]{36}==/g,
  /(?<=\b(?:Bearer|Basic) )(?=\S*[\dA-Z])[\w.~+/=-]{12,}/g,
];

/** A secret may hold punctuation, or stand between it. */
const WORDS = [/[^\s"'`]+/g, /[^\s"'`=,:;()[\]{}<>\\]+/g];
const SHORTEST = 6;
/** Scripts and descriptions are full of these, and so are Skerry's own messages. */
const ORDINARY = /^[A-Za-z][a-z]{0,13}$/;

const withoutStop = (word: string) => word.replace(/\.$/, "");

/** The scheme and the host. A token may be in any other part, the path included. */
export function bareUrl(text: string): string {
  if (!URL.canParse(text)) return WITHHELD;
  const { protocol, host, href } = new URL(text);
  // A password with a / in it would be read as host and path.
  if (!host || text.replace(/^[^/]*\/\/[^/?#]*/, "").includes("@")) return WITHHELD;
  const bare = `${protocol}//${host}`;
  return [bare, `${bare}/`].includes(href) ? bare : `${bare}/${WITHHELD}`;
}

/** Cleans messages and logs of what looks like a secret, and of the words that were withheld from objects. */
export class Scrubber {
  readonly #forbidden = new Set<string>();
  readonly #allowed = new Set<string>();

  forbid(text: string): void {
    const isOneWord = !/\s/.test(text.trim());
    for (const word of WORDS.flatMap((pattern) => text.match(pattern) ?? []).map(withoutStop)) {
      if (word.length >= SHORTEST && (isOneWord || !ORDINARY.test(word))) this.#forbidden.add(word);
    }
  }

  /** For a word that the report shows anyway. */
  allow(word: string): void {
    this.#allowed.add(word);
  }

  scrub(text: string): string {
    const hide = (word: string) => {
      const bare = withoutStop(word);
      return this.#forbidden.has(bare) && !this.#allowed.has(bare) ? WITHHELD : word;
    };
    const plain = SHAPES.reduce((rest, shape) => rest.replace(shape, WITHHELD), text.replace(URL_IN_TEXT, bareUrl));
    return WORDS.reduce((rest, pattern) => rest.replace(pattern, hide), plain);
  }

  /** Of a log in JSON lines, whose escapes would hide the words. */
  scrubLog(log: string): string {
    const clean = (_key: string, value: unknown) => (typeof value === "string" ? this.scrub(value) : value);
    return log.replace(/^.+$/gm, (line) => {
      try {
        return JSON.stringify(JSON.parse(line), clean);
      } catch {
        return this.scrub(line);
      }
    });
  }
}
