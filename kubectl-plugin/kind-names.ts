import type { Kind } from "../resources/definition/kind.ts";
import { kinds } from "../resources/index.ts";

/** The kind that kubectl knows by this word, such as vm, volumes or nodes.skerry.dev. */
export function kindCalled(word: string): Kind | undefined {
  const name = word.toLowerCase().replace(/\.skerry\.dev$/, "");
  return kinds.find(({ singular, plural, shortNames }) => [singular, plural, ...shortNames].includes(name));
}
