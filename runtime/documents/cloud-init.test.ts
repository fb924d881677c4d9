import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { networkConfigProblem, userDataProblem } from "./cloud-init.ts";

const problemIn = (data: string | Buffer) => userDataProblem(Buffer.from(data));

test.each([
  "",
  "#cloud-config",
  "\n#Cloud-Config\r\npackages: [nginx]\r\n",
  "#cloud-config\n---\nusers: [a]\nusers: [b]\n",
  "#cloud-config\nwrite_files:\n- content: !!binary |\n    AAAA\n  permissions: 0644\n",
  "#cloud-config\n#\ttabs\na: 'b\tc' # d\te\nf: |\n  g\n  \th?\n  ---\ni: [\"?\"]\nj: k?\n",
  "#cloud-config-archive\n- part\n",
  "#!/bin/sh\n[ : {",
  "#include\nhttps://example.com/a",
  "## template: jinja\n#cloud-config\n{% if a %}",
  "#ps1_sysnative\r\ndir",
  'Content-Type: multipart/mixed; boundary="b"\nMIME-Version: 1.0\n\n--b--',
])("F38: user-data that a guest can act on is taken: %j", (text) => {
  expect(problemIn(text)).toBeUndefined();
  expect(problemIn(gzipSync(text))).toBeUndefined();
});

test.each([
  ["password: sesame\n", "has no header"],
  ["# cloud-config\npassword: sesame\n", "has no header"],
  ["\uFEFF#cloud-config\npassword: sesame\n", "byte order mark"],
  ["#cloud-config\npassword: 'sesame\n", "not valid YAML"],
  ["#cloud-config\npassword: *sesame\n", "alias on line 2"],
  ["#cloud-config\n- sesame\n", "KEY: VALUE"],
  ["#cloud-config\na: 1\n---\npassword: sesame\n", "second YAML document, on line 3"],
  ["#cloud-config\npassword: sesame\n---\n", "second YAML document, on line 3"],
  ["#cloud-config\npassword:\tsesame\n", "a tab, on line 2"],
  ["#cloud-config\npassword: !sesame\n", "begins with !"],
  ["#cloud-config\npassword: {{ sesame }}\n", "braces as a key"],
  ["#cloud-config\nruncmd: [[curl, http://example.com/?sesame]]\n", "a ? between brackets"],
  ["#cloud-config\npassword: \u001bsesame\n", "a control character"],
  ["#cloud-config-archive\npassword: sesame\n", "list of parts"],
])("F38: user-data that a guest would skip is refused, and not quoted: %j", (text, cause) => {
  expect(problemIn(text)).toContain(cause);
  expect(problemIn(gzipSync(text))).toContain(cause);
  expect(problemIn(text)).not.toContain("sesame");
});

test("user-data in another encoding than UTF-8 is refused", () => {
  expect(problemIn(Buffer.from("#!/bin/sh\necho ö\n", "latin1"))).toContain("not in UTF-8");
});

test("gzip is unpacked only so far", () => {
  expect(problemIn(gzipSync(Buffer.alloc(4 * 2 ** 20)))).toContain("over 3Mi");
  expect(problemIn(gzipSync("#!/bin/sh").subarray(0, 12))).toContain("damaged");
});

const card = (mac: string) => `version: 2\nethernets:\n  eth0:\n    match: { macaddress: ${mac} }\n`;

test.each([
  ["network: { config: disabled }", undefined],
  ["network:\n  version: 1\n  config: []", undefined],
  [card('"52:54:00:11:22:33"'), undefined],
  [card("52:54:00:11:22:3a"), undefined],
  [card("52:54:00:11:22:33"), "cloud-init would read the MAC on line 4 as a number; put it in quotes"],
  ["version: 3", "needs version: 1 or version: 2"],
])("F37: a network configuration is taken only as cloud-init would read it: %j", (text, problem) => {
  expect(networkConfigProblem(text)).toBe(problem);
});
