import { ProgramFailed, type Run } from "../../runtime/process.ts";

export interface Chain {
  /** For a base chain, as `nft --numeric-priority list` prints it. */
  hook?: string;
  rules: string[];
}

export interface Table {
  /** What the kernel fills from packets. Their contents outlast a change of the rules. */
  sets: Record<string, string>;
  chains: Record<string, Chain>;
}

export const hook = (name: string, priority: number, type = "filter"): string =>
  `type ${type} hook ${name} priority ${priority}; policy accept;`;

export const setOf = (items: Iterable<string | number>): string => `{ ${[...new Set(items)].join(", ")} }`;

/** The text of each set and chain, by such names as "chain input". */
type Blocks = Map<string, string>;

const blocksOf = ({ sets, chains }: Table): Blocks =>
  new Map([
    ...Object.entries(sets).map(([name, declaration]) => [`set ${name}`, declaration] as const),
    ...Object.entries(chains).map(
      ([name, { hook = "", rules }]) => [`chain ${name}`, [hook, ...rules].join("\n")] as const,
    ),
  ]);

const definition = (table: string, blocks: [string, string][]) =>
  `table ${table} {\n${blocks.map(([id, text]) => `${id} { ${text}\n}\n`).join("")}}\n`;

const hookIn = (text = "") => /^\s*(type \w+ hook .*)/.exec(text)?.[1];

/** nft rewrites what it is given, so an edit shows only against what it gave back. */
interface Held {
  /** Undefined for what may not be as Skerry wrote it. */
  given: string | undefined;
  listed: string | undefined;
}

/**
 * One nftables table of Skerry's own. It is changed in one transaction, and no other table is ever named. Only the
 * chains that differ are written, since nft takes seconds over the whole table of a node with hundreds of guests.
 */
export class OwnTable {
  readonly #name: string;
  readonly #run: Run;
  #held: Map<string, Held> | undefined;

  /** `name` begins with the family. */
  constructor(name: string, run: Run) {
    this.#name = name;
    this.#run = run;
  }

  /** Only with `inspect` does a table that was right at the last call cost a look. One call at a time. */
  async ensure(table: Table, inspect: boolean): Promise<void> {
    const wanted = blocksOf(table);
    try {
      let held = inspect || !this.#held ? await this.#look(this.#held ?? new Map()) : this.#held;
      // The look after a change may find an edit elsewhere.
      for (let round = 0; round < 2; round++) {
        const written = await this.#change(held, wanted);
        if (!written) break;
        held = await this.#look(written);
      }
      this.#held = held;
    } catch (error) {
      this.#held = undefined;
      throw error;
    }
  }

  /** Resolves to what the table then holds, unless there was nothing to change. */
  async #change(held: Map<string, Held>, wanted: Blocks): Promise<Map<string, Held> | undefined> {
    const name = this.#name;
    const fresh = [...wanted].filter(([id, text]) => held.get(id)?.given !== text);
    const stale = [...held].filter(([id, { given }]) => !wanted.has(id) || given !== wanted.get(id));
    if (fresh.length + stale.length === 0) return undefined;
    const command = (verb: string, id: string) => `${verb} ${id.replace(/\S+$/, `${name} $&`)}\n`;
    const script = [
      `add table ${name}\n`,
      ...stale.filter(([id]) => id.startsWith("chain ")).map(([id]) => command("flush", id)),
      ...stale
        .filter(([id, { listed }]) => !wanted.has(id) || hookIn(listed) !== hookIn(wanted.get(id)))
        .map(([id]) => command("delete", id)),
      definition(name, fresh),
    ];
    const isKept = await this.#run("nft", ["--file", "-"], { input: script.join("") }).then(
      () => true,
      async (error) => {
        if (!(error instanceof ProgramFailed) || error.exitCode === null) throw error;
        // Some edits by hand, such as a set of another type, can be undone only at the price of the sets' contents.
        const input = `add table ${name}\ndelete table ${name}\n${definition(name, [...wanted])}`;
        await this.#run("nft", ["--file", "-"], { input });
        return false;
      },
    );
    const listed = (id: string, text: string) =>
      isKept && held.get(id)?.given === text ? held.get(id)?.listed : undefined;
    return new Map([...wanted].map(([id, given]) => [id, { given, listed: listed(id, given) }]));
  }

  async #look(before: Map<string, Held>): Promise<Map<string, Held>> {
    const args = ["--terse", "--stateless", "--numeric-priority", `list table ${this.#name}`];
    const listing = await this.#run("nft", args).catch((error) => {
      if (error instanceof ProgramFailed && error.stderr.includes("No such file or directory")) return "";
      throw error;
    });
    const isDormant = /^\tflags /m.test(listing);
    const held = new Map<string, Held>();
    for (const [, id = "", listed] of listing.matchAll(/^\t(\w.*) \{\n((?:\t\t.*\n)*)/gm)) {
      const old = before.get(id);
      held.set(id, { given: !isDormant && (old?.listed ?? listed) === listed ? old?.given : undefined, listed });
    }
    return held;
  }
}
