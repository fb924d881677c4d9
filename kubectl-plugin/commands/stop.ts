import { toStop } from "../../resources/power-request.ts";
import { powerCommand } from "../power.ts";

export const run = powerCommand({ request: toStop, requested: "stopping", done: "stopped" });
