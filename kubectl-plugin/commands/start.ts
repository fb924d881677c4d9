import { toStart } from "../../resources/power-request.ts";
import { powerCommand } from "../power.ts";

export const run = powerCommand({ request: toStart, requested: "starting", done: "started" });
