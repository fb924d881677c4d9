import { powerCommand } from "../power.ts";
import { toRestart } from "../power-request.ts";

export const run = powerCommand({ request: toRestart, requested: "restarting", done: "restarted" });
