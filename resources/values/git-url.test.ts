import { expect, test } from "vitest";
import { gitRefProblem, hostIsAllowed, hostPatternProblem, parseGitUrl } from "./git-url.ts";

test.each([
  ["https://Git.Example.com/ops/cloud.git", { protocol: "https", host: "git.example.com", port: 443 }],
  ["HTTPS://example.com:8443/My%20Team/_git/x", { port: 8443, url: "https://example.com:8443/My%20Team/_git/x" }],
  ["ssh://git@[2001:db8::1]:2222/~ops/cloud", { protocol: "ssh", host: "[2001:db8::1]", port: 2222 }],
  ["git@example.com:ops/cloud.git", { protocol: "ssh", host: "example.com", port: 22 }],
  ["file:///srv/my cloud", { protocol: "file", url: "/srv/my cloud" }],
])("%s is a repository's URL", (url, parts) => {
  expect(parseGitUrl(url)).toMatchObject(parts);
});

test.each([
  "ext::program",
  "--upload-pack=program",
  "../cloud",
  "file://example.com/cloud",
  "https://example.com/cloud\n",
  "https://example.com\\@other.example/cloud",
  "https://example.com:70000/cloud",
  "ssh://-option/cloud",
  "ssh://-option@example.com/cloud",
  "ssh://example.com%2fx@other.example/cloud",
  "git@example.com:-option",
  // git takes what is in brackets after an @ for the host, wherever it stands.
  "ssh://example.com/@[other.example]/cloud",
])("%j is refused", (url) => {
  expect(parseGitUrl(url)).toMatch(/^must /);
});

test("a refusal says what to do, and does not quote a token", () => {
  expect(parseGitUrl("https://me:s3cret@example.com/x")).toBe("must hold no user or password; put them in the Secret");
  expect(parseGitUrl("http://example.com/x")).toBe("must be encrypted; use https:// or ssh://");
});

test.each([
  ["https://git.example.com/x", "Git.Example.com", true],
  ["git@git.example.com:x", "*.example.com", true],
  ["https://git.example.com:8443/x", "git.example.com:8443", true],
  ["https://git.example.com:8443/x", "git.example.com", false],
  ["https://example.com/x", "*.example.com", false],
  ["https://notexample.com/x", "*.example.com", false],
  ["https://git.example.com.other.example/x", "git.example.com", false],
  ["git.example.com@other.example:x", "git.example.com", false],
])("%s is allowed by %s: %s", (text, pattern, allowed) => {
  const url = parseGitUrl(text);
  expect(hostPatternProblem(pattern)).toBeUndefined();
  expect(typeof url !== "string" && url.protocol !== "file" && hostIsAllowed(url, [pattern])).toBe(allowed);
});

test("a ref is no option, refspec, pattern or expression", () => {
  expect(["main", "release/1.2", "v1.0+2", "refs/pull/7/head", "HEAD"].filter(gitRefProblem)).toEqual([]);
  const bad = ["", "-x", "+main", "a:b", "v*", "main~1", "main^", "a..b", "a b", "a\n", "main@{1}", "a/"];
  expect(bad.filter(gitRefProblem)).toEqual(bad);
});
