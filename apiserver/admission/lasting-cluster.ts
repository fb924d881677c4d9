import { Cluster } from "../../resources/cluster.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** With the Cluster would go the floating addresses, the OIDC provider and the list of coordinators. */
export const lastingCluster: Admission = ({ kind, name, next }) => {
  if (kind !== Cluster || (next && !isDeleting(next))) return;
  throw forbidden(kind, name, "it may not be deleted; change its settings with: kubectl edit cluster");
};
