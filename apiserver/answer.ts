import type { ServerResponse } from "node:http";

export function answer(response: ServerResponse, code: number, body: string, type = "application/json"): void {
  const bytes = Buffer.from(body);
  response.writeHead(code, { "content-type": type, "content-length": bytes.length }).end(bytes);
}
