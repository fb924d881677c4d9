import type { Reconciler } from "../../runtime/reconciler.ts";
import { quotas } from "./quotas.ts";

export const tenancy: Reconciler[] = [quotas];
