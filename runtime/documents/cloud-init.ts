// What cloud-init would skip, or misread, inside the guest. No message quotes the text, which may be a Secret's.
import { isUtf8 } from "node:buffer";
import { gunzipSync } from "node:zlib";
import { isMap, isSeq } from "yaml";
import { ApiError } from "../api-error.ts";
import { documentLimits, lineAt } from "./document.ts";
import { pyYamlProblem } from "./pyyaml.ts";
import { wellFormedDocuments } from "./yaml.ts";

/** cloud-init's, and after them those of cloudbase-init, for Windows. What follows them is not YAML, or not yet. */
const OTHER_HEADERS = [
  "#!",
  "#include",
  "#cloud-boothook",
  "#cloud-config-jsonp",
  "#part-handler",
  "## template: jinja",
  "#ps1",
  "rem cmd",
  "<powershell>",
  "<script>",
];

/** How far cloud-init looks for the sign of a multipart message. */
const MIME_REACH = 4096;

export function userDataProblem(data: Buffer): string | undefined {
  const bytes = unpacked(data);
  if (!bytes) return "is gzip that is damaged, or that unpacks to over 3Mi";
  if (!isUtf8(bytes)) return "is not in UTF-8, and would be skipped; save it as UTF-8";
  const text = bytes.toString();
  if (text.slice(0, MIME_REACH).toLowerCase().includes("mime-version:")) return undefined;
  if (text.startsWith("\uFEFF")) return "begins with a byte order mark, which hides its header; save it without one";
  const start = text.trimStart().toLowerCase();
  if (start === "" || OTHER_HEADERS.some((header) => start.startsWith(header))) return undefined;
  if (start.startsWith("#cloud-config-archive")) return yamlProblem(text, isSeq, "must be a list of parts");
  if (start.startsWith("#cloud-config")) return yamlProblem(text, isMap, "must hold settings as KEY: VALUE");
  return "has no header that cloud-init knows, and would be skipped; begin it with a line such as #cloud-config or #!/bin/sh";
}

/** YAML 1.1, which cloud-init reads, takes this for a number in base 60. */
const MAC_AS_NUMBER = /^[^#\n\r\u2028\u2029]*mac_?address["']?:[ \t]+[1-9]\d(:[0-5]\d){5}(?![\w:])/m;

export function networkConfigProblem(text: string): string | undefined {
  const mac = MAC_AS_NUMBER.exec(text);
  if (mac) return `cloud-init would read the MAC on line ${lineAt(text, mac.index)} as a number; put it in quotes`;
  const need = "needs version: 1 or version: 2";
  if (text.trim() === "") return `${need}; leave it out for DHCP`;
  const fits = (top: unknown) => {
    const settings = isMap(top) && (top.get("network") ?? top);
    return isMap(settings) && (/^[12]$/.test(`${settings.get("version")}`) || settings.get("config") === "disabled");
  };
  return yamlProblem(text, fits, need);
}

function unpacked(data: Buffer): Buffer | undefined {
  if (data[0] !== 0x1f || data[1] !== 0x8b) return data;
  try {
    return gunzipSync(data, { maxOutputLength: documentLimits.bytes });
  } catch {
    return undefined;
  }
}

function yamlProblem(text: string, fits: (top: unknown) => boolean, otherwise: string): string | undefined {
  try {
    const [document] = wellFormedDocuments(text);
    return document && (fits(document.contents) ? pyYamlProblem(document, text) : otherwise);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    // What is too large to be read here may well be sound.
    return error.code === 413 ? undefined : error.message;
  }
}
