import type { ServerResponse } from "node:http";

const MOST_LINES = 1000;
const MOST_CHARACTERS = 2 ** 19;

const lines: string[] = [];
let characters = 0;

/** Keeps the latest lines of this process's log in memory, since only the node's operator knows where the log goes. */
export function keepLine(line: string): void {
  if (line.length > MOST_CHARACTERS / 8) return;
  lines.push(line);
  characters += line.length;
  while (lines.length > MOST_LINES || characters > MOST_CHARACTERS) characters -= lines.shift()?.length ?? 0;
}

export function sendRecentLog(response: ServerResponse): void {
  response.writeHead(200, { "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff" });
  response.end(lines.map((line) => `${line}\n`).join(""));
}
