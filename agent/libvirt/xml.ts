import { XMLParser } from "fast-xml-parser";

/** An element as parsed: attributes under `@name`, text under `#text`, and each kind of child as a list. */
export type Element = Record<string, unknown>;

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: "@",
  alwaysCreateTextNode: true,
  parseTagValue: false,
  trimValues: false,
  htmlEntities: true,
  isArray: (_name, _path, _leaf, isAttribute) => !isAttribute,
});

export const parseXml = (xml: string): Element => parser.parse(xml);

/** The elements at the end of a path such as `devices/disk`. */
export const elements = (from: Element, path: string): Element[] =>
  path.split("/").reduce((found, name) => found.flatMap((parent) => (parent[name] ?? []) as Element[]), [from]);

/** The first value at the end of a path such as `source/@file` or `name/#text`. */
export const valueAt = (from: Element, path: string): string | undefined => {
  const [value] = elements(from, path) as unknown[];
  return typeof value === "string" ? value : undefined;
};
