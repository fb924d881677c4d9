import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../resources/definition/metadata.ts";
import { isApiError } from "../runtime/api-error.ts";
import { mapAtOnce } from "../runtime/at-once.ts";
import type { Client } from "../runtime/client.ts";

const EVERYWHERE = "*";

/** As much of a cluster as the caller may read. It tells what is absent from what is hidden. */
export class Readable {
  readonly #client: Client;
  readonly #objects = new Map<Kind, Map<string, Resource>>();
  /** For each kind: EVERYWHERE, namespaces, or the keys of single objects after a slash. */
  readonly #seen = new Map<Kind, Set<string>>();

  constructor(client: Client) {
    this.#client = client;
  }

  /** Lists kinds in the whole cluster or, where that is forbidden, in these namespaces. */
  async list(kinds: Iterable<Kind>, namespaces: string[]): Promise<void> {
    const unread = [...new Set(kinds)].filter((kind) => !this.#objects.has(kind));
    await this.listIn(unread);
    const rest = unread.filter((kind) => kind.namespaced && !this.covers(kind));
    await mapAtOnce(
      rest.flatMap((kind) => namespaces.map((namespace) => [kind, namespace] as const)),
      ([kind, namespace]) => this.listIn([kind], namespace),
    );
  }

  /** Lists kinds in one namespace, or else in the whole cluster, as far as that is allowed. */
  async listIn(kinds: Kind[], namespace?: string, labelSelector?: string): Promise<void> {
    const items = async (kind: Kind) => (await this.#client.list(kind, { namespace, labelSelector })).items;
    await mapAtOnce(kinds, (kind) => this.#read(kind, namespace ?? EVERYWHERE, () => items(kind)));
  }

  /** Asks for an object that no list has covered. A tenant may get its Namespace, but not list any. */
  async find(kind: Kind, reference: Reference): Promise<void> {
    if (this.knows(kind, reference)) return;
    await this.#read(kind, `/${keyOf(reference)}`, async () => {
      const found = await this.#client.find(kind, reference);
      return found ? [found] : [];
    });
  }

  /** Whether all objects of a kind are known, in a namespace or else in the whole cluster. */
  covers(kind: Kind, namespace?: string): boolean {
    const seen = this.#seen.get(kind);
    return !!seen && (seen.has(EVERYWHERE) || seen.has(namespace ?? EVERYWHERE));
  }

  knows(kind: Kind, reference: Reference): boolean {
    return this.covers(kind, reference.namespace) || !!this.#seen.get(kind)?.has(`/${keyOf(reference)}`);
  }

  readonly all = <T extends Resource>(kind: Kind<T>): T[] => [...(this.#objects.get(kind)?.values() ?? [])] as T[];

  readonly get = <T extends Resource>(kind: Kind<T>, { name, namespace }: Reference): T | undefined =>
    this.#objects.get(kind)?.get(keyOf({ name, namespace: kind.namespaced ? namespace : undefined })) as T | undefined;

  async #read(kind: Kind, scope: string, request: () => Promise<Resource[]>): Promise<void> {
    const objects = this.#objects.get(kind) ?? new Map<string, Resource>();
    this.#objects.set(kind, objects);
    try {
      for (const object of await request()) objects.set(keyOf(object.metadata), object);
      this.#seen.set(kind, (this.#seen.get(kind) ?? new Set<string>()).add(scope));
    } catch (error) {
      if (!isApiError(error, "Forbidden")) throw error;
    }
  }
}
