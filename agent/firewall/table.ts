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

function render(name: string, { sets, chains }: Table): string {
  return [
    `table ${name} {`,
    ...Object.entries(sets).map(([set, declaration]) => `set ${set} { ${declaration} }`),
    ...Object.entries(chains).flatMap(([chain, { hook = "", rules }]) => [`chain ${chain} { ${hook}`, ...rules, "}"]),
    "}\n",
  ].join("\n");
}

/** The commands that empty a table of all but the sets and chains that it is to keep. */
function clearing(name: string, listing: string, { sets, chains }: Table): string {
  const unwanted = [...listing.matchAll(/^\t(\w[\w ]*) (\S+) \{\n\t*(type \w+ hook .*)?/gm)].filter(
    ([, type, id = "", found]) =>
      type === "chain" ? !chains[id] || chains[id].hook !== found : type !== "set" || !sets[id],
  );
  const deletions = unwanted.map(([, type, id]) => `delete ${type} ${name} ${id}\n`);
  return `add table ${name}\nflush table ${name}\n${deletions.join("")}`;
}

/** One nftables table of Skerry's own. It is changed in one transaction, and no other table is ever named. */
export class OwnTable {
  readonly #name: string;
  readonly #run: Run;
  /** nft rewrites what it is given, so an edit shows only against what it gave back. */
  #last: { given: string; listing: string } | undefined;

  /** `name` begins with the family. */
  constructor(name: string, run: Run) {
    this.#name = name;
    this.#run = run;
  }

  /** Only with `inspect` does a table that was right at the last call cost a look. One call at a time. */
  async ensure(table: Table, inspect: boolean): Promise<void> {
    const name = this.#name;
    const given = render(name, table);
    const isSame = given === this.#last?.given;
    if (isSame && !inspect) return;
    const found = await this.#list();
    if (isSame && found === this.#last?.listing) return;
    this.#last = undefined;
    await this.#apply(clearing(name, found, table) + given).catch((error) => {
      if (!(error instanceof ProgramFailed) || error.exitCode === null) throw error;
      // Some edits by hand, such as a set of another type, can be undone only at the price of the sets' contents.
      return this.#apply(`add table ${name}\ndelete table ${name}\n${given}`);
    });
    this.#last = { given, listing: await this.#list() };
  }

  #apply(input: string): Promise<string> {
    return this.#run("nft", ["--file", "-"], { input });
  }

  #list(): Promise<string> {
    return this.#run("nft", ["--terse", "--stateless", "--numeric-priority", `list table ${this.#name}`]).catch(
      (error) => {
        if (error instanceof ProgramFailed && error.stderr.includes("No such file or directory")) return "";
        throw error;
      },
    );
  }
}
