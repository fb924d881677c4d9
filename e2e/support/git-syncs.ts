import { randomUUID } from "node:crypto";
import { isCurrent, verdictOf } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import type { Reference } from "../../resources/definition/metadata.ts";
import { CONFIRM, GitSync, SYNC_REQUEST } from "../../resources/git-sync.ts";
import type { Client, MergePatch } from "../../runtime/client.ts";
import { waitFor } from "../../runtime/wait.ts";

export type SyncSpec = NonNullable<Manifest<GitSync>["spec"]>;

/** One GitSync of a test. */
export class TestSync {
  readonly name: string;
  readonly namespace: string | undefined;
  readonly #client: Client;

  constructor(client: Client, { namespace, name }: Reference) {
    this.#client = client;
    this.name = name;
    this.namespace = namespace;
  }

  /** Its interval is so long that only the test makes it fetch. */
  async create(spec: SyncSpec): Promise<this> {
    const metadata = { name: this.name, namespace: this.namespace };
    await this.#client.create(GitSync, { metadata, spec: { interval: "1h", prune: true, ...spec } });
    return this;
  }

  get(): Promise<GitSync> {
    return this.#client.get(GitSync, this);
  }

  async change(spec: MergePatch<GitSync["spec"]>): Promise<void> {
    await this.#client.patch(GitSync, this, { spec });
  }

  until(done: (sync: GitSync) => boolean): Promise<GitSync> {
    return waitFor(this.#client, GitSync, this, (sync) => isCurrent(sync) && done(sync));
  }

  /** Has it fetch, and resolves to its answer. */
  async now(confirm?: string): Promise<GitSync & { reason: string; message: string }> {
    const request = randomUUID();
    const annotations = { [SYNC_REQUEST]: request, ...(confirm && { [CONFIRM]: confirm }) };
    await this.#client.patch(GitSync, this, { metadata: { annotations } });
    const isAnswer = (sync: GitSync) =>
      sync.status.handledRequest === request && !["Applying", "Retrying"].includes(verdictOf(sync).reason);
    const sync = await this.until(isAnswer);
    return { ...sync, ...verdictOf(sync) };
  }
}
