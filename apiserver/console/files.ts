import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { IncomingMessage, ServerResponse } from "node:http";
import { extname, join } from "node:path";
import { hasCode } from "../../runtime/errors.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { noSuchPath } from "../refusals.ts";

const FOLDER = join(packageRoot, "dist/web");
const ASSET = /^\/console\/assets\/([\w-]+\.(?:js|css|svg|txt))$/;
const HASHED = /-[A-Z0-9]{8}\.\w+$/;

const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
  ".txt": "text/plain; charset=utf-8",
};

/** The nonce is for the style sheets that xterm.js makes. noVNC draws the guest's pointer from a data: URL. */
const policy = (nonce: string) =>
  [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    "img-src 'self' data:",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; ");

/** The file of the web console that a request asks for, if it does. To a client of the API, / is no page. */
export function consoleFile({ method, headers, url = "" }: IncomingMessage): string | undefined {
  if (method !== "GET" && method !== "HEAD") return undefined;
  const [path = ""] = url.split("?", 1);
  const wantsPage = path === "/" && headers.accept?.startsWith("text/html") && !headers.authorization;
  return wantsPage ? "index.html" : ASSET.exec(path)?.[1];
}

const assets = new Map<string, Promise<Buffer>>();

/** All answers share one copy of an asset. Anyone can ask for it a thousand times on one connection, and read none. */
function contentOf(name: string): Promise<Buffer> {
  const known = assets.get(name);
  if (known) return known;
  const content = readFile(join(FOLDER, name));
  if (name !== "index.html") assets.set(name, content);
  content.catch(() => assets.delete(name));
  return content;
}

/** They are the same for everyone and hold no data, so nobody has to sign in for them. */
export async function serveConsoleFile(name: string, response: ServerResponse): Promise<void> {
  const stored = await contentOf(name).catch((error) => {
    throw hasCode(error, "ENOENT") || hasCode(error, "ENAMETOOLONG") ? noSuchPath(name) : error;
  });
  const nonce = randomBytes(16).toString("base64");
  const bytes = name === "index.html" ? Buffer.from(stored.toString().replace("{nonce}", nonce)) : stored;
  response
    .writeHead(200, {
      "content-type": TYPES[extname(name)],
      "content-length": bytes.length,
      "cache-control": HASHED.test(name) ? "max-age=31536000, immutable" : "no-store",
      "content-security-policy": policy(nonce),
      "cross-origin-opener-policy": "same-origin",
      "cross-origin-resource-policy": "same-origin",
      "referrer-policy": "same-origin",
      "x-content-type-options": "nosniff",
    })
    .end(bytes);
}
