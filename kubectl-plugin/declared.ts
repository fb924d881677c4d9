import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { buffer } from "node:stream/consumers";
import { idOf } from "../runtime/git-sync/marks.ts";
import { unreadable } from "../runtime/render/checkout.ts";
import { itemsIn } from "../runtime/render/documents.ts";
import {
  type ChartOptions,
  type Place,
  type Rendered,
  type Rendering,
  type RenderRequest,
  render,
  where,
} from "../runtime/render/index.ts";
import { objectOf } from "../runtime/render/objects.ts";
import { Unrenderable } from "../runtime/render/rendering.ts";
import { decodeText } from "../runtime/text.ts";

const STANDARD_INPUT = "standard input";

/** The top of the Git checkout that holds a path, since a GitSync may read all of that. Without one, the working folder. */
export function rootOf(path: string): string {
  const real = realpathSync(path);
  const folder = statSync(real).isDirectory() ? real : dirname(real);
  for (let above = folder; ; above = dirname(above)) {
    if (existsSync(join(above, ".git"))) return above;
    if (above === dirname(above)) break;
  }
  return (folder + sep).startsWith(process.cwd() + sep) ? process.cwd() : folder;
}

/** The objects in files, folders and "-", read as a GitSync reads them. Places lead from the working folder. */
export async function readDeclared(paths: string[], namespace: string, helm?: ChartOptions): Promise<Rendering> {
  const objects = new Map<string, Rendered>();
  const errors: Rendering["errors"] = [];
  for (const path of paths) {
    const found = path === "-" ? await readInput(namespace) : await readPath(path, namespace, helm);
    errors.push(...found.errors);
    for (const object of found.objects) {
      const id = idOf(object.kind, object);
      const first = objects.get(id);
      if (first) errors.push({ ...object.place(), message: `${id} is also in ${where(first.place())}; remove one` });
      else objects.set(id, object);
    }
  }
  return { objects: [...objects.values()], errors };
}

async function readPath(path: string, namespace: string, helm: ChartOptions | undefined): Promise<Rendering> {
  if (!existsSync(path)) return { objects: [], errors: [{ file: path, message: "there is no such file or folder" }] };
  const root = rootOf(path);
  return readCheckout({ root, path: relative(root, realpathSync(path)), namespace, helm });
}

export async function readCheckout(request: RenderRequest): Promise<Rendering> {
  const { objects, errors } = await render({ ...request, mayRunUnconfined: true });
  const shown = <P extends Place>(place: P): P => {
    const file = join(request.root, place.file);
    const near = relative(process.cwd(), file) || ".";
    return { ...place, file: near.startsWith(`..${sep}..`) ? file : near };
  };
  return {
    objects: objects.map((one) => ({ ...one, place: (field) => shown(one.place(field)) })),
    errors: errors.map(shown),
  };
}

async function readInput(namespace: string): Promise<Rendering> {
  const found: Rendering = { objects: [], errors: [] };
  function note(error: unknown): void {
    const { place, message } = error instanceof Unrenderable ? error : unreadable(STANDARD_INPUT, error);
    found.errors.push({ ...place, message });
  }
  try {
    for (const item of itemsIn(STANDARD_INPUT, decodeText(await buffer(process.stdin)))) {
      try {
        found.objects.push(objectOf(item, namespace));
      } catch (error) {
        note(error);
      }
    }
  } catch (error) {
    note(error);
  }
  return found;
}
