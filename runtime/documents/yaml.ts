import {
  Composer,
  type CST,
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  Parser,
  parseDocument,
  type ScalarTag,
  visit,
} from "yaml";
import { documentLimits, duplicateKey, lineAt, malformed, measure, oversized, tooDeep } from "./document.ts";

// kubectl reads these as YAML 1.1 does, but has none of its dates and base-60 numbers, which would take in a MAC address.
const scalar = (type: string, test: RegExp, resolve: (text: string) => unknown): ScalarTag => ({
  tag: `tag:yaml.org,2002:${type}`,
  default: true,
  test,
  resolve,
});
const AS_KUBECTL = [
  scalar("bool", /^(y|Y|yes|Yes|YES|on|On|ON)$/, () => true),
  scalar("bool", /^(n|N|no|No|NO|off|Off|OFF)$/, () => false),
  scalar("int", /^[-+]?0[0-7]+$/, (text) => Number.parseInt(text, 8)),
  scalar("int", /^0b[01]+$/, Number),
  scalar("int", /^[-+]?[1-9]\d*_[\d_]*$/, (text) => Number(text.replaceAll("_", ""))),
];

/** The library's messages can quote the text, which may hold a secret, so the common mistakes are told here. */
const MISTAKES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "indent with spaces, not tabs",
  BAD_INDENT: "check the indentation, and that each bracket is closed",
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation, and quote a value that holds ": "',
  MULTILINE_IMPLICIT_KEY: 'each key needs ":" and a plain space after it',
  MISSING_CHAR: 'a closing quote or bracket, or the ":" after a key, is missing',
};

/** The one document in a YAML text, as the plain data that kubectl would make of it. */
export function parseYaml(text: string): unknown {
  const [document, another] = [...documentsIn(text, documentLimits.yamlTokens, "in all")].filter(
    (one) => !isEmpty(one),
  );
  if (another) {
    const line = lineAt(text, another.range[0]);
    throw malformed(`there is a second YAML document on line ${line}; send one in each request`);
  }
  return document && dataOf(document, text);
}

export interface Parsed {
  /** Undefined for an empty document. */
  data: unknown;
  /** The line of the field at this path, or of the nearest one around it that is there. */
  lineOf(path: (string | number)[]): number;
}

/** The documents of a user's own file, each read when it is asked for. JSON is YAML too. */
export function* parseYamlFile(text: string, mostTokens = Number.POSITIVE_INFINITY): Generator<Parsed> {
  const lines = new LineCounter();
  lines.addNewLine(0);
  for (let end = text.indexOf("\n"); end >= 0; end = text.indexOf("\n", end + 1)) lines.addNewLine(end + 1);
  // A syntax tree is many times the size of its text, so it is made again where a field's line is wanted.
  const locator = (start: number, end: number, first: number) => {
    let kept: WeakRef<Document> | undefined;
    return (path: (string | number)[]) => {
      if (path.length === 0) return lines.linePos(first).line;
      const tree = kept?.deref() ?? parseDocument(text.slice(start, end), OPTIONS);
      kept = new WeakRef(tree);
      return lines.linePos(start + (offsetOf(tree.contents, path) ?? 0)).line;
    };
  };
  let start = 0;
  for (const document of documentsIn(text, mostTokens, "in each document")) {
    const lineOf = locator(start, document.range[2], offsetOf(document.contents, []) ?? start);
    start = document.range[2];
    yield { data: isEmpty(document) ? undefined : dataOf(document, text), lineOf };
  }
}

function offsetOf(node: unknown, [step, ...rest]: (string | number)[]): number | undefined {
  const field = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
  if (field) return (rest.length > 0 ? offsetOf(field.value, rest) : undefined) ?? offsetOf(field.key, []);
  const item = isSeq(node) && typeof step === "number" ? node.items[step] : undefined;
  if (item) return offsetOf(item, rest);
  return isNode(node) ? node.range?.[0] : undefined;
}

const OPTIONS: ConstructorParameters<typeof Composer>[0] = {
  customTags: (core) => [...AS_KUBECTL, ...core],
  merge: true,
  resolveKnownTags: false,
  schema: "core",
  uniqueKeys: false,
  logLevel: "error",
};

function* documentsIn(text: string, mostTokens: number, counted: Counted): Generator<Document.Parsed> {
  for (const document of new Composer(OPTIONS).compose(boundedTokens(text, mostTokens, counted))) {
    const [error] = document.errors;
    if (error) {
      const cause = `${error.code.toLowerCase().replaceAll("_", " ")} on line ${lineAt(text, error.pos[0])}`;
      throw notYaml(cause, MISTAKES[error.code]);
    }
    yield document;
  }
}

const isEmpty = ({ contents }: Document) => !contents || (isScalar(contents) && contents.value === null);

function dataOf(document: Document, text: string): unknown {
  checkKeys(document.contents, [], text);
  checkValues(document, text);
  const value = expand(document);
  measure(value);
  // Aliases share their objects, and defaults are filled in in place.
  return JSON.parse(JSON.stringify(value));
}

const notYaml = (cause: string, remedy = "correct it") =>
  malformed(`the document is not valid YAML: ${cause}; ${remedy}`);

type Counted = "in all" | "in each document";

/** Stops at a limit while it reads, before the work is done. */
function* boundedTokens(text: string, mostTokens: number, counted: Counted): Generator<CST.Token> {
  const parser = new Parser();
  let [tokens, aliases] = [0, 0];
  for (const lexeme of new Lexer().lex(text)) {
    if (lexeme.length > documentLimits.bytes)
      throw oversized(`a value is over ${documentLimits.bytes / 1024}Ki; shorten it`);
    yield* parser.next(lexeme);
    if (parser.stack.length <= 1 && lexeme === "---") [tokens, aliases] = [counted === "in all" ? tokens : 0, 0];
    if (++tokens > mostTokens) {
      const remedy = counted === "in all" ? "send JSON" : "split it into several, with --- between them";
      throw oversized(`the document has over ${mostTokens} YAML tokens; ${remedy}`);
    }
    // The stack also holds the document and the scalar that is being read.
    if (parser.stack.length > documentLimits.nesting + 2) throw tooDeep();
    if (
      lexeme.startsWith("*") &&
      parser.stack.at(-1)?.type !== "block-scalar" &&
      ++aliases > documentLimits.yamlAliases
    ) {
      throw tooManyAliases();
    }
  }
  yield* parser.end();
}

const tooManyAliases = () =>
  malformed(`the document's YAML aliases expand more than ${documentLimits.yamlAliases} times; write the values out`);

function expand(document: Document): unknown {
  try {
    return document.toJS({ maxAliasCount: documentLimits.yamlAliases + 1 });
  } catch (error) {
    if (error instanceof Error && error.message.includes("Excessive alias count")) throw tooManyAliases();
    throw notYaml("a '<<' merges something that has no fields");
  }
}

function checkValues(document: Document, text: string): void {
  const anchors = new Set<string | undefined>();
  visit(document, {
    Node(_key, node) {
      const line = () => lineAt(text, node.range?.[0] ?? 0);
      if (isAlias(node) && !anchors.has(node.source)) {
        throw notYaml(`the alias on line ${line()} has no anchor before it`, "quote a value that begins with *");
      }
      // JSON would make null of it, which reads as a field that was left out.
      if (isScalar(node) && typeof node.value === "number" && !Number.isFinite(node.value)) {
        throw notYaml(`the number on line ${line()} is not finite`, "put it in quotes");
      }
      anchors.add(node.anchor);
    },
  });
}

function checkKeys(node: unknown, path: (string | number)[], text: string): void {
  if (isSeq(node)) for (const [index, item] of node.items.entries()) checkKeys(item, [...path, index], text);
  if (!isMap(node)) return;
  const seen = new Set<string>();
  for (const { key, value } of node.items) {
    if (!isScalar(key)) throw notYaml(`a key in the block on line ${lineAt(text, node.range?.[0] ?? 0)} is not text`);
    const name = String(key.value ?? "");
    if (seen.has(name)) throw duplicateKey([...path, name], lineAt(text, key.range?.[0] ?? 0));
    seen.add(name);
    checkKeys(value, [...path, name], text);
  }
}
