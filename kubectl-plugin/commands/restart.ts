import { toRestart } from "../../resources/power-request.ts";
import { powerCommand } from "../power.ts";

export const run = powerCommand({ request: toRestart, requested: "restarting", done: "restarted" });
