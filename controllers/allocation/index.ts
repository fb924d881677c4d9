import { allocations } from "./allocations.ts";
import { ledger } from "./ledger.ts";
import { providers } from "./providers.ts";
import { allocationTypes } from "./types.ts";

export const allocationControllers = () => [providers, allocationTypes, allocations, ledger()];
