import { permittedUrl } from "./permission.ts";
import { type Repository, SourceError } from "./repository.ts";
import { requireSignature } from "./signatures.ts";
import { checkOut } from "./tree.ts";
import { withWorkshop } from "./workshop.ts";

export { type Credentials, type Repository, SourceError } from "./repository.ts";

/** What a ref stands for now. `name` is its full name, or the commit. */
export interface Revision {
  name: string;
  commit: string;
}

const COMMIT = /^[0-9a-f]{40}([0-9a-f]{24})?$/;

/** Asks the server where the ref points, and fetches nothing. For a commit it asks nothing. */
export async function resolve(repository: Repository, signal?: AbortSignal): Promise<Revision> {
  const { ref } = repository;
  const commit = ref.toLowerCase();
  if (COMMIT.test(commit)) {
    permittedUrl(repository);
    return { name: commit, commit };
  }
  const isFull = ref === "HEAD" || ref.startsWith("refs/");
  const names = isFull ? [ref] : [`refs/heads/${ref}`, `refs/tags/${ref}`];
  const patterns = names.flatMap((name) => [name, `${name}^{}`]);
  const listing = await withWorkshop(repository, signal, ({ run, url }) =>
    run("git", "ls-remote", ...(isFull ? [] : ["--heads", "--tags"]), "--", url, ...patterns),
  );
  const listed = new Map([...listing.matchAll(/^([0-9a-f]+)\t(.*)$/gm)].map(([, id, name]) => [name, id]));
  const [found, another] = names.flatMap((name) => {
    // An annotated tag is listed twice: as itself, and with ^{} as its commit.
    const id = listed.get(`${name}^{}`) ?? listed.get(name);
    return id ? [{ name, commit: id }] : [];
  });
  if (another) throw new SourceError("RefNotFound", `${ref} is both a branch and a tag; write ${names.join(" or ")}`);
  if (found) return found;
  const remedy = /^[0-9a-f]{7,}$/.test(commit) ? "write a commit with all its digits" : "push it, or correct the ref";
  throw new SourceError("RefNotFound", `the repository has no branch or tag ${ref}; ${remedy}`);
}

/**
 * Lends the files of one commit, once its signature is checked. That is a later commit than the revision's where the
 * ref has moved since.
 */
export function withCheckout<T>(
  repository: Repository,
  revision: Revision,
  use: (checkout: { root: string; commit: string }) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  return withWorkshop(repository, signal, async (workshop) => {
    const git = (...args: string[]) => workshop.run("git", ...args);
    const hash = revision.commit.length > 40 ? "sha256" : "sha1";
    await git("init", "--quiet", "--bare", "--template=", `--object-format=${hash}`);
    const alone = ["--depth=1", "--no-tags", "--no-recurse-submodules", "--no-auto-maintenance"];
    await git("fetch", "--quiet", ...alone, "--", workshop.url, `${revision.name}:refs/wanted`);
    const commit = (await git("rev-parse", "--verify", "refs/wanted^{commit}")).trim();
    if (repository.signers) await requireSignature(workshop, commit, repository.signers);
    return use({ root: await checkOut(workshop, commit), commit });
  });
}
