import { type Document, isCollection, isScalar, visit } from "yaml";
import { lineAt } from "./document.ts";

const UNPRINTABLE = /[^\P{Cc}\t\n\r\x85]|[\uFFFE\uFFFF]/u;
const KNOWN_TAG =
  /^(!|tag:yaml\.org,2002:(null|bool|int|float|binary|timestamp|omap|pairs|set|str|seq|map|python\/unicode))$/;

/** What is sound YAML, and yet fails in PyYAML, with which cloud-init reads it. `document` is the first in `text`. */
export function pyYamlProblem(document: Document.Parsed, text: string): string | undefined {
  const found: [offset: number, what: string, remedy: string][] = [];
  const anchors = new Set<string>();
  /** The text, with blanks for its quoted values and its blocks. */
  const bare = text.split("");
  visit(document, {
    Node(key, node, path) {
      const [start = 0, end = 0] = node.range ?? [];
      const parent = path.findLast(isCollection);
      const quote = "put the value in quotes";
      if (node.tag && !KNOWN_TAG.test(node.tag)) found.push([start, "a value that begins with !", quote]);
      if (key === "key" && isCollection(node)) found.push([start, "brackets or braces as a key", quote]);
      if (node.anchor && anchors.has(node.anchor)) found.push([start, "an anchor that is used twice", "rename it"]);
      if (node.anchor) anchors.add(node.anchor);
      if (!isScalar(node)) return;
      if (node.type !== "PLAIN") bare.fill(" ", start, end);
      else if (parent?.flow && node.source?.includes("?")) found.push([start, "a ? between brackets", quote]);
    },
  });
  const outside = bare.join("").replace(/(?<=^| )#.*/gm, (comment) => " ".repeat(comment.length));
  const end = document.range[1];
  const further = outside.slice(end).search(/^---/m);
  found.push(
    [outside.indexOf("\t"), "a tab", "use spaces"],
    [text.search(UNPRINTABLE), "a control character", "remove it"],
    [further < 0 ? -1 : end + further, "a second YAML document", "remove the ---"],
  );
  const [offset, what, remedy] = found.find(([at]) => at >= 0) ?? [];
  return offset === undefined
    ? undefined
    : `cloud-init cannot read ${what}, on line ${lineAt(text, offset)}; ${remedy}`;
}
