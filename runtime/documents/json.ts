import { messageOf } from "../errors.ts";
import { documentLimits, duplicateKey, lineAt, malformed, tooDeep } from "./document.ts";

export function parseJson(text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // V8's message can quote the text, which may hold a secret.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const line = lineAt(text, position ? Number(position) : missingValueAt(text));
    throw malformed(`the document is not valid JSON on line ${line}; correct it, or send YAML as application/yaml`);
  }
  checkStructure(text);
  return value;
}

const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/.source;
const STRUCTURE = new RegExp(`${STRING}|[{}[\\],]`, "g");
const STRING_OR_NO_VALUE = new RegExp(`(?:^|[:,]|\\[(?!\\s*]))\\s*(?![\\s"{[\\d-]|true|false|null)|${STRING}`, "g");

/** V8 gives no position where it expected a value and found something else, or the end. */
function missingValueAt(text: string): number {
  for (const { 0: token, index } of text.matchAll(STRING_OR_NO_VALUE)) {
    if (!token.startsWith('"')) return index + token.length;
  }
  return text.length;
}

/** JSON.parse takes any depth, and keeps the last of two equal keys without a word. `text` is valid JSON. */
function checkStructure(text: string): void {
  const open: { keys: Set<string> | undefined; step: string | number }[] = [];
  let atKey = false;
  for (const { 0: token, index } of text.matchAll(STRUCTURE)) {
    const inner = open.at(-1);
    if (token === "{" || token === "[") {
      if (open.push({ keys: token === "{" ? new Set() : undefined, step: 0 }) > documentLimits.nesting) throw tooDeep();
    } else if (token === "}" || token === "]") {
      open.pop();
    } else if (token === ",") {
      if (inner && !inner.keys) inner.step = Number(inner.step) + 1;
    } else if (atKey && inner?.keys) {
      const key: string = token.includes("\\") ? JSON.parse(token) : token.slice(1, -1);
      inner.step = key;
      if (inner.keys.has(key)) {
        const path = open.map(({ step }) => step);
        throw duplicateKey(path, lineAt(text, index));
      }
      inner.keys.add(key);
    }
    atKey = token === "{" || token === ",";
  }
}
