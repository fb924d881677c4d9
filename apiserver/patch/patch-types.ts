import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { jsonPatch } from "./json-patch.ts";
import { mergePatch } from "./merge-patch.ts";
import { strategicMergePatch } from "./strategic-merge-patch.ts";

/** By content type. None changes its arguments, and each throws ApiError for a patch that it cannot apply. */
export const patchTypes = new Map<string, (current: unknown, patch: unknown, schema: JsonSchema) => unknown>([
  ["application/json-patch+json", jsonPatch],
  ["application/merge-patch+json", mergePatch],
  ["application/strategic-merge-patch+json", strategicMergePatch],
]);

export const APPLY_PATCH = "application/apply-patch+yaml";
