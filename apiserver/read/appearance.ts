import type { Resource } from "../../resources/definition/metadata.ts";
import type { Call } from "../endpoint.ts";
import { projected } from "../views/projection.ts";

/** What a call is shown of a stored object, if anything: as much as its caller may see, as the kind that it asks for. */
export function appearance({ sight, view }: Call, stored: Resource): Resource | undefined {
  const seen = sight ? sight(stored) : stored;
  return seen && view ? projected(view, seen) : seen;
}
