import { powerCommand } from "../power.ts";
import { toStop } from "../power-request.ts";

export const run = powerCommand({ request: toStop, requested: "stopping", done: "stopped" });
