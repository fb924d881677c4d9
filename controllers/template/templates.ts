import { ready } from "../../resources/definition/conditions.ts";
import { Template } from "../../resources/template.ts";
import { reconciler } from "../../runtime/reconciler.ts";

/** The API server reads Templates. This only answers those who wait for one to be Ready, as Helm and GitSyncs do. */
export const templates = reconciler({
  name: "templates",
  for: Template,
  reconcile: () => ({ verdict: ready("Ready") }),
});
