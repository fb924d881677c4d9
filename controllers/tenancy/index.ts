import type { Reconciler } from "../../runtime/reconciler.ts";

export const tenancy: Reconciler[] = [];
