import { sendProfile } from "../../runtime/diagnostics/profile.ts";
import { sendRecentLog } from "../../runtime/diagnostics/recent-log.ts";
import type { Routes } from "./routes.ts";

/** What the agent tells of its own process. */
export const diagnosticRoutes: Routes = {
  "GET nodes/log": async ({ response }) => sendRecentLog(response),
  "POST nodes/profile": ({ query, response }, { clock }) => sendProfile(query, response, clock),
};
