import { posix } from "node:path";
import { type Fields, isFields } from "../documents/document.ts";
import type { Checkout, Entry } from "./checkout.ts";
import { type Located, readItems, requireContent } from "./documents.ts";
import { isHarmlessTransformer, KUSTOMIZATIONS, type Mention, mentionsIn } from "./kustomization.ts";
import { requireTypeFields } from "./objects.ts";
import { type Place, Unrenderable } from "./rendering.ts";
import type { Copies } from "./tool.ts";

const REMOTE = /^([a-z][\w+.-]*:(\/\/|:)|[\w.-]+@[\w.-]+[:/]|github\.com[:/])/i;
const isInPlace = (text: string) => /\n|^\s*{/.test(text);

/**
 * Copies what a kustomization refers to, and nothing else. Each kustomization is written anew from what was checked,
 * with every path in a form that is no URL, so that kustomize cannot read it otherwise than it was read here.
 */
export class KustomizeInputs {
  /** The objects of each file that is a resource, by path. */
  readonly resources = new Map<string, Located[]>();
  readonly #checkout: Checkout;
  readonly #copied: Copies = new Map();
  readonly #rewritten = new Map<string, unknown[]>();

  constructor(checkout: Checkout) {
    this.#checkout = checkout;
  }

  get copies(): Copies {
    const asYaml = (documents: unknown[]) => documents.map((data) => `${JSON.stringify(data)}\n`).join("---\n");
    return new Map([...this.#copied, ...[...this.#rewritten].map(([path, all]) => [path, asYaml(all)] as const)]);
  }

  /** Returns the folder's kustomization, which may still be changed. */
  async addFolder(folder: Entry, from: Place): Promise<{ file: string; fields: Fields }> {
    const [name, another] = this.#checkout.list(folder).filter((entry) => KUSTOMIZATIONS.includes(entry.name));
    if (!name || another) throw new Unrenderable(from, `${folder.path} needs one kustomization.yaml, and only one`);
    const file = posix.join(folder.path, name.name);
    const [known] = this.#rewritten.get(file) ?? [];
    if (isFields(known)) return { file, fields: known };

    const [document, second] = await readItems(this.#checkout, file, this.#checkout.text(this.#checkout.find(file)));
    if (!isFields(document?.data) || second) {
      throw new Unrenderable({ file }, "a kustomization is one document, with fields such as resources");
    }
    this.#rewritten.set(file, [document.data]);
    for (const mention of mentionsIn(document)) {
      await this.#checkout.pause(file);
      mention.replace(await this.#add(folder.path, mention, document.place(mention.path)));
    }
    return { file, fields: document.data };
  }

  /** Returns what stands for the mention in the copy. */
  async #add(folder: string, { use, text }: Mention, from: Place): Promise<string> {
    const checkout = this.#checkout;
    if ((use === "patch" || use === "transformer") && isInPlace(text)) {
      const documents = await readItems(checkout, from.file, text).catch((error) => {
        throw error instanceof Unrenderable ? new Unrenderable(from, `in this text, ${error.message}`) : error;
      });
      const located = documents.map(({ data }) => ({ data, place: () => from }));
      return this.#addAnew(folder, use === "patch" ? located : harmless(located));
    }
    const key = use === "data" && !REMOTE.test(text) ? /^[^=]+(?==)/.exec(text)?.[0] : undefined;
    const path = key ? text.slice(key.length + 1) : text;
    if (REMOTE.test(path)) throw new Unrenderable(from, "this names another host; copy its files into the repository");
    const entry = checkout.find(posix.isAbsolute(path) ? path : posix.join(folder, path), from);
    const local = `./${posix.relative(`/${folder}`, `/${entry.path}`)}`;

    if (use === "resource" && entry.isFolder) await this.addFolder(entry, from);
    else if (use === "data") this.#copied.set(entry.path, this.#copied.get(entry.path) ?? checkout.bytes(entry));
    else if (!this.resources.has(entry.path) || use === "transformer") {
      const content = checkout.text(entry);
      const documents = use === "text" ? [] : await readItems(checkout, entry.path, content);
      if (use === "transformer") return this.#addAnew(folder, harmless(documents));
      if (use === "resource") {
        requireContent(entry.path, content);
        // kustomize takes some of these for empty lists.
        for (const document of documents) requireTypeFields(document);
        this.resources.set(entry.path, documents);
      }
      this.#copied.set(entry.path, content);
    }
    return use === "data" ? `${key ?? posix.basename(path)}=${local}` : local;
  }

  #addAnew(folder: string, documents: Located[]): string {
    const name = `.skerry-${this.#rewritten.size}.yaml`;
    this.#rewritten.set(
      posix.join(folder, name),
      documents.map(({ data }) => data),
    );
    return `./${name}`;
  }
}

function harmless(transformers: Located[]): Located[] {
  const other = transformers.find(({ data }) => !isHarmlessTransformer(data));
  if (!other) return transformers;
  throw new Unrenderable(other.place([]), "this transformer is a plugin, or reads files; use patches or replacements");
}
