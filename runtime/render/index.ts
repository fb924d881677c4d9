import { posix } from "node:path";
import { keyOf } from "../../resources/definition/metadata.ts";
import { Checkout, type Entry, OverLimit, tooManyObjects } from "./checkout.ts";
import { type Located, readItems, requireContent } from "./documents.ts";
import { CHART, renderChart } from "./helm.ts";
import { KUSTOMIZATIONS } from "./kustomization.ts";
import { renderKustomization } from "./kustomize.ts";
import { objectOf } from "./objects.ts";
import {
  type RenderError,
  type Rendered,
  type Rendering,
  type RenderRequest,
  renderLimits,
  Unrenderable,
  where,
} from "./rendering.ts";

export type { ChartOptions, Place, RenderError, Rendered, Rendering, RenderRequest } from "./rendering.ts";
export { where };

const MANIFEST = /\.(ya?ml|json)$/i;
/** A folder with one of these is a tool's to read. */
const MARKERS = [CHART, ...KUSTOMIZATIONS];

/** The objects that a file or a folder declares. It throws only for a fault of this machine, or when it is aborted. */
export async function render(request: RenderRequest): Promise<Rendering> {
  const checkout = new Checkout(request.root, request.signal);
  const objects = new Map<string, Rendered>();
  const errors: RenderError[] = [];
  const visited = new Set<string>();

  function note(error: unknown): void {
    if (!(error instanceof Unrenderable) || error instanceof OverLimit) throw error;
    if (errors.push({ ...error.place, message: error.message }) < renderLimits.errors) return;
    throw new OverLimit({ file: request.path }, `the rest was not read, after ${renderLimits.errors} errors`);
  }

  function add(document: Located): void {
    const object = objectOf(document, request.namespace);
    const key = `${object.kind.kind} ${keyOf(object)}`;
    const first = objects.get(key);
    if (first) throw new Unrenderable(object.place(), `${key} is also in ${where(first.place())}; remove one of them`);
    if (objects.set(key, object).size > renderLimits.objects) throw tooManyObjects(object.place().file);
  }

  async function documentsAt(entry: Entry): Promise<Located[]> {
    const listing = entry.isFolder ? checkout.list(entry) : [];
    const [marker, another] = listing.map(({ name }) => name).filter((name) => MARKERS.includes(name));
    const refuse = (why: string) => new Unrenderable({ file: entry.path }, why);
    if (another) throw refuse(`this folder has both ${marker} and ${another}; remove one of them`);
    const isTop = visited.size === 1;
    if (marker === CHART) return renderChart(checkout, entry, isTop ? request : { ...request, helm: undefined });
    if (isTop && request.helm)
      throw refuse(`Helm's options are given, but here is no ${CHART}; name the chart's folder`);
    if (marker) return renderKustomization(checkout, entry, request);
    if (!entry.isFolder) return readItems(checkout, entry.path, requireContent(entry.path, checkout.text(entry)));
    for (const { name, isPlainFile } of listing) {
      if (name.startsWith(".") || (isPlainFile && !MANIFEST.test(name))) continue;
      await visit(posix.join(entry.path, name), (found) => found.isFolder || MANIFEST.test(name));
    }
    return [];
  }

  async function visit(path: string, wanted = (_found: Entry) => true): Promise<void> {
    await checkout.pause(path);
    let documents: Located[] = [];
    try {
      const entry = checkout.find(path);
      // Links can lead to one file twice, or in a circle.
      if (!wanted(entry) || visited.has(entry.path)) return;
      visited.add(entry.path);
      documents = await documentsAt(entry);
    } catch (error) {
      note(error);
    }
    for (const document of documents) {
      try {
        add(document);
      } catch (error) {
        note(error);
        await checkout.pause(path);
      }
    }
  }

  try {
    const { dir, base } = posix.parse(request.path);
    await visit((MARKERS.includes(base) ? dir : request.path) || ".");
  } catch (error) {
    if (!(error instanceof OverLimit)) throw error;
    errors.push({ ...error.place, message: error.message });
  }
  return { objects: [...objects.values()], errors };
}
