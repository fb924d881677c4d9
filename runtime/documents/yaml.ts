import {
  Composer,
  type CST,
  type Document,
  type ErrorCode,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  Parser,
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
  const documents = documentsIn(text, boundedTokens(text, documentLimits.yamlTokens, "in all"));
  const [document, another] = [...documents].filter((one) => one !== undefined);
  if (another) {
    const line = lineAt(text, another.range[0]);
    throw malformed(`there is a second YAML document on line ${line}; send one in each request`);
  }
  return document && dataOf(document, text);
}

/** The documents of a text that another program will read. Unlike `parseYaml` it lets a repeated key pass. */
export function wellFormedDocuments(text: string): Document.Parsed[] {
  const all = documentsIn(text, boundedTokens(text, documentLimits.yamlTokens, "in all"));
  const documents = [...all].filter((one) => one !== undefined);
  for (const document of documents) checkValues(document, text);
  return documents;
}

export interface Parsed {
  data: unknown;
  /** The line of the field at this path, or of the nearest one around it that is there. */
  lineOf(path: (string | number)[]): number;
}

/**
 * The documents of a user's own file that are not empty. JSON is YAML too.
 * It also gives undefined every so often, so that a caller can let other work run.
 */
export function* parseYamlFile(text: string, mostTokens: number): Generator<Parsed | undefined> {
  const lines = new LineCounter();
  for (const document of documentsIn(text, boundedTokens(text, mostTokens, "in each document", lines))) {
    yield undefined;
    if (document) yield { data: dataOf(document, text), lineOf: lineFinder(outlineOf(document.contents, lines)) };
  }
}

/** The lines of a document's fields. It is kept in place of the syntax tree, which is many times as large. */
interface Outline {
  line: number;
  inner?: Map<unknown, Outline>;
}

function outlineOf(node: unknown, lines: LineCounter, start = node): Outline {
  const { line } = lines.linePos((isNode(start) && start.range?.[0]) || 0);
  if (!isCollection(node) || node.items.length === 0) return { line };
  const inner = node.items.map((item, index): [unknown, Outline] =>
    isPair(item) ? [String(item.key), outlineOf(item.value, lines, item.key)] : [index, outlineOf(item, lines)],
  );
  return { line, inner: new Map(inner) };
}

const lineFinder =
  ({ line, inner }: Outline): Parsed["lineOf"] =>
  ([step, ...rest]) => {
    const field = inner?.get(step);
    return field ? lineFinder(field)(rest) : line;
  };

/** Passes the pauses among the tokens on. */
function* documentsIn(text: string, tokens: Iterable<CST.Token | undefined>): Generator<Document.Parsed | undefined> {
  const composer = new Composer({
    customTags: (core) => [...AS_KUBECTL, ...core],
    merge: true,
    resolveKnownTags: false,
    schema: "core",
    uniqueKeys: false,
    logLevel: "error",
  });
  function* checked(documents: Iterable<Document.Parsed>) {
    for (const document of withoutStacks(documents)) {
      const [error] = document.errors;
      if (error) {
        const cause = `${error.code.toLowerCase().replaceAll("_", " ")} on line ${lineAt(text, error.pos[0])}`;
        throw notYaml(cause, MISTAKES[error.code]);
      }
      if (!isEmpty(document)) yield document;
    }
  }
  for (const token of tokens) yield* token ? checked(composer.next(token)) : [undefined];
  yield* checked(composer.end());
}

/** The library makes an Error for each faulty token, and most of the time and memory of that goes to their stacks. */
function withoutStacks<T>(work: Iterable<T>): T[] {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return [...work];
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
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

/** Stops at a limit while it reads, before the work is done. Undefined is a pause. */
function* boundedTokens(text: string, mostTokens: number, counted: Counted, lines?: LineCounter) {
  const parser = new Parser(lines?.addNewLine);
  lines?.addNewLine(0);
  let [tokens, aliases, lexemes] = [0, 0, 0];
  for (const lexeme of new Lexer().lex(text)) {
    if (++lexemes % 1000 === 0) yield undefined;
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
