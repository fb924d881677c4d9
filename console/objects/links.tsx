import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Reference } from "../../resources/definition/metadata.ts";
import { kinds } from "../../resources/index.ts";
import { useRights } from "../api/rights.ts";
import { hrefOf } from "../route.ts";

export const kindNamed = (name: string | undefined): Kind | undefined => kinds.find(({ kind }) => kind === name);

/** From NAMESPACE/NAME or NAME. */
export function referenceIn(key: string): Reference {
  const [first = "", second] = key.split("/");
  return second ? { namespace: first, name: second } : { name: first };
}

/** A name, which leads to its object where the user may see that. `whole` shows the namespace too. */
export function LinkTo({
  kind,
  name,
  namespace,
  whole,
}: Partial<Reference> & { kind: Kind | undefined; whole?: boolean }) {
  const can = useRights();
  if (!name) return null;
  const words = whole ? keyOf({ namespace, name }) : name;
  return kind && can("watch", kind, { namespace }) ? (
    <a href={hrefOf(kind, { namespace, name })}>{words}</a>
  ) : (
    <span>{words}</span>
  );
}
