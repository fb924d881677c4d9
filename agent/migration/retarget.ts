import { XMLBuilder, XMLParser } from "fast-xml-parser";
import { type CephLink, wayToCeph } from "../domains/rbd-source.ts";
import { MARK, toXml } from "../domains/render.ts";
import { TPM_FOLDERS } from "../tpm/socket.ts";

// Entities and white space are left as they are, so that all that is not replaced reaches libvirt as it wrote it.
const OPTIONS = {
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: "",
  processEntities: false,
  parseTagValue: false,
  trimValues: false,
};

type XmlNode = Record<string, XmlNode[] | undefined> & { ":@"?: Record<string, string>; "#text"?: string };

const ENTITIES: Record<string, string> = { "&": "amp", "<": "lt", ">": "gt", '"': "quot", "'": "apos" };
const escaped = (text: string) => text.replace(/[&<>"']/g, (character) => `&${ENTITIES[character]};`);

/** The monitors that a guest was started with may all be gone by now. */
function reachedBy(ceph: CephLink | undefined, source: XmlNode[]): XmlNode[] {
  if (!ceph) throw new Error("its domain uses Ceph, to which the other node has no access");
  const [way] = new XMLParser(OPTIONS).parse(toXml({ source: wayToCeph(ceph) }));
  return [...source.filter((node) => !node.host && !node.auth), ...way.source];
}

/** A running domain's XML as it is to be on another node: the same machine, with that node's files, links, instance and way to Ceph. */
export function retarget(
  xml: string,
  paths: Map<string, string>,
  instance: { name: string; uid: string },
  ceph?: CephLink,
): string {
  const there = new Map([...paths].map(([from, to]) => [escaped(from), escaped(to)]));
  const moved = (path: string) => {
    const found = there.get(path);
    // The other node might have a file of that name, which would be some other guest's or stale.
    if (!found) throw new Error(`its domain uses ${path}, which is none of its Volumes; put that right first`);
    return found;
  };
  const edit = (nodes: XmlNode[]): XmlNode[] =>
    nodes
      .filter((node) => !node.backingStore)
      .map((node) => {
        const attributes = node[":@"];
        const [variables] = node.nvram ?? [];
        if (attributes?.protocol === "rbd") node.source = reachedBy(ceph, node.source ?? []);
        if (attributes?.file) attributes.file = moved(attributes.file);
        if (attributes?.mode === "passthrough" && attributes.dev) attributes.dev = moved(attributes.dev);
        if (attributes?.path?.startsWith(TPM_FOLDERS)) attributes.path = moved(attributes.path);
        if (variables?.["#text"]?.trim()) variables["#text"] = moved(variables["#text"]);
        if (attributes && node[MARK.element]) Object.assign(attributes, instance);
        for (const [name, children] of Object.entries(node)) if (Array.isArray(children)) node[name] = edit(children);
        return node;
      });
  return new XMLBuilder(OPTIONS).build(edit(new XMLParser(OPTIONS).parse(xml)));
}
