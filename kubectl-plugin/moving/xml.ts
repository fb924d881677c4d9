import { XMLParser, XMLValidator } from "fast-xml-parser";
import { decodeText } from "../../runtime/text.ts";

/** An element, by its name without a prefix: writers differ in prefixes, in namespaces, and even in case. */
export class Element {
  readonly name: string;
  readonly children: Element[] = [];
  readonly #attributes = new Map<string, string>();
  readonly text: string;

  constructor(name: string, content: Parsed[], attributes: Record<string, string> = {}) {
    this.name = localName(name);
    for (const [key, value] of Object.entries(attributes)) {
      const local = localName(key).toLowerCase();
      if (key.startsWith("xmlns") || (this.#attributes.has(local) && !key.startsWith("ovf:"))) continue;
      this.#attributes.set(local, decoded(value).trim());
    }
    let text = "";
    for (const { ":@": own, ...node } of content) {
      const [[key, value] = []] = Object.entries(node);
      if (key === "#text") text += decoded(String(value));
      else if (key === "#cdata") text += (value as Parsed[]).map((part) => part["#text"]).join("");
      else if (key) this.children.push(new Element(key, value as Parsed[], own));
    }
    this.text = text.trim();
  }

  is(...names: string[]): boolean {
    return names.some((name) => name.toLowerCase() === this.name.toLowerCase());
  }

  /** The elements at the end of a path such as `devices/disk`. */
  all(path: string): Element[] {
    const steps = path.split("/").filter(Boolean);
    return steps.reduce<Element[]>(
      (found, name) => found.flatMap((one) => one.children.filter((child) => child.is(name))),
      [this],
    );
  }

  /** The first text at `os/type`, or attribute at `source@file` or `@id`. An empty one counts as none. */
  get(path: string): string | undefined {
    const [elements = "", attribute] = path.split("@");
    const values = this.all(elements).map((one) =>
      attribute ? one.#attributes.get(attribute.toLowerCase()) : one.text,
    );
    return values.find(Boolean);
  }

  /** Undefined where it says neither yes nor no. */
  flag(path: string): boolean | undefined {
    const value = this.get(path) ?? "";
    return /^(true|yes|on|1)$/i.test(value) || (/^(false|no|off|0)$/i.test(value) ? false : undefined);
  }
}

type Parsed = { ":@"?: Record<string, string> } & Record<string, unknown>;

const localName = (name: string) => name.slice(name.indexOf(":") + 1);

const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

const decoded = (text: string) =>
  text.replace(/&(?:#x([0-9a-f]{1,5})|#(\d{1,6})|(amp|lt|gt|quot|apos));/gi, (all, hex, decimal, name) =>
    name ? (ENTITIES[name] ?? all) : String.fromCodePoint(hex ? Number.parseInt(hex, 16) : Number(decimal)),
  );

const parser = new XMLParser({
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: "",
  ignoreDeclaration: true,
  ignorePiTags: true,
  parseTagValue: false,
  trimValues: false,
  processEntities: false,
  cdataPropName: "#cdata",
});

function textOf(bytes: Buffer): string {
  const [, declared] =
    /^<\?xml[^>]*encoding=["'](iso-8859-\d+|windows-125\d|latin1)["']/i.exec(bytes.toString("latin1", 0, 200)) ?? [];
  return declared ? new TextDecoder(declared).decode(bytes).replace(/\r\n?/g, "\n") : decodeText(bytes);
}

/** The root of a document that anyone may have written. */
export function parseDocument(bytes: Buffer): Element {
  const text = textOf(bytes).trimStart();
  const markup = text.replace(/<!--[\s\S]*?(-->|$)|<!\[CDATA\[[\s\S]*?(\]\]>|$)/g, "");
  if (/<!(DOCTYPE|ENTITY)/i.test(markup)) {
    throw new Error(
      "it has a DOCTYPE, by which external entities could read other files; no OVF or domain needs one, so remove it",
    );
  }
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) throw new Error(`line ${verdict.err.line} is not well-formed XML: ${verdict.err.msg}`);
  const [root, second] = new Element("", parser.parse(text)).children;
  if (!root || second) throw new Error("it must hold one XML document");
  return root;
}
