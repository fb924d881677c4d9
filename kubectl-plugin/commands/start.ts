import { powerCommand } from "../power.ts";
import { toStart } from "../power-request.ts";

export const run = powerCommand({ request: toStart, requested: "starting", done: "started" });
