import { Fence } from "../../resources/fence.ts";
import { controllers } from "../../runtime/identities.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** A Fence is the record of who had a node cut off, and on whose word its disks got new writers. So it must be true. */
export const fenceConfirmation: Admission = ({ kind, name, caller: { user }, ...write }) => {
  if (kind !== Fence || !write.next) return;
  const [previous, { spec }] = [write.previous as Fence | undefined, write.next as Fence];
  if (![undefined, previous?.spec.confirmedOffBy, user].includes(spec.confirmedOffBy)) {
    throw forbidden(kind, name, `spec.confirmedOffBy is your own word, so it must be your user name, "${user}"`);
  }
  if (!previous && spec.cause === "Silence" && user !== controllers.user) {
    throw forbidden(kind, name, "only Skerry fences a node for its silence; leave spec.cause out");
  }
};
