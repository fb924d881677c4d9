import type { Resource } from "../../resources/definition/metadata.ts";
import type { Reconciler } from "../../runtime/reconciler.ts";
import { dhcp } from "../addresses/dhcp.ts";
import type { Host } from "../host.ts";
import { networks } from "./networks.ts";

export const networkReconcilers = (): Reconciler<Resource, Host>[] => [networks(), dhcp];
