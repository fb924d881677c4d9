import { type Static, Type } from "@sinclair/typebox";
import { Ajv } from "ajv";
import { choice, flag, group, integer, list, optional, text } from "../../resources/definition/fields.ts";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { schemaProblems } from "../../resources/definition/schema-problems.ts";
import type { Fields } from "../../runtime/documents/document.ts";
import { mergePatch } from "../patch/merge-patch.ts";
import { badRequest } from "../refusals.ts";
import { isSet, wholeNumber } from "../request.ts";

const schema = group("How to delete.", {
  apiVersion: optional(text("The group and version.")),
  kind: optional(text("DeleteOptions.")),
  dryRun: optional(list("All, to store nothing.", Type.String())),
  gracePeriodSeconds: optional(integer("How long the object's owner may take to end it gently.")),
  orphanDependents: optional(flag("An older way to ask for the policy Orphan.")),
  propagationPolicy: optional(choice("What becomes of dependents.", ["Background", "Foreground", "Orphan"])),
  preconditions: optional(
    group("What the object must have.", {
      uid: optional(text("Its uid.")),
      resourceVersion: optional(text("Its version.")),
    }),
  ),
});

export type DeleteOptions = Static<typeof schema>;

const ajv = new Ajv({ verbose: true, strict: false, validateSchema: false, ownProperties: true });

/** Clients put the options in the body or in the query. */
export function deleteOptions(body: Fields | undefined, query: URLSearchParams): DeleteOptions {
  const inQuery = {
    gracePeriodSeconds: wholeNumber(query, "gracePeriodSeconds"),
    propagationPolicy: query.get("propagationPolicy") || undefined,
    orphanDependents: isSet(query, "orphanDependents"),
  };
  const options = mergePatch(inQuery, body ?? {});
  const fits = ajv.compile<DeleteOptions>(schema);
  if (!fits(options)) {
    const [problem] = schemaProblems(fits.errors ?? [], schema as JsonSchema);
    throw badRequest(`DeleteOptions: ${problem?.field}: ${problem?.message}`);
  }
  if (!options.orphanDependents) return options;
  if (options.propagationPolicy)
    throw badRequest("DeleteOptions: give propagationPolicy or orphanDependents, not both");
  return { ...options, propagationPolicy: "Orphan" };
}
