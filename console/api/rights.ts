import { SelfSubjectAccessReview } from "../../resources/core/reviews.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference } from "../../resources/definition/metadata.ts";
import { Cell, useCell } from "../cell.ts";
import { create } from "./requests.ts";

/** Whether the user may. False until the API server has said so. */
export type Can = (verb: string, kind: Kind, at?: Partial<Reference>, subresource?: string) => boolean;

const FRESH_FOR = 30_000;

const answers = new Map<string, { allowed?: boolean; askedAt: number }>();

/** How many questions wait for their answer. */
export const openQuestions = new Cell(0);

export async function mayI(verb: string, kind: Kind, at: Partial<Reference> = {}, subresource?: string) {
  const { namespace, name } = at;
  const resourceAttributes = { verb, group: kind.group, resource: kind.plural, subresource, namespace, name };
  const { status } = await create(SelfSubjectAccessReview, { metadata: {}, spec: { resourceAttributes } });
  return status?.allowed === true;
}

function known(...question: Parameters<Can>): boolean | undefined {
  const [verb, kind, at, subresource] = question;
  const key = [verb, kind.plural, subresource, at?.namespace, at?.name].join("/");
  const before = answers.get(key);
  if (before && performance.now() - before.askedAt < FRESH_FOR) return before.allowed;
  const answer = { ...before, askedAt: performance.now() };
  answers.set(key, answer);
  // Not while a component renders.
  queueMicrotask(() => openQuestions.set(openQuestions.value + 1));
  mayI(verb, kind, at, subresource)
    .then(
      (allowed) => (answer.allowed = allowed),
      () => (answer.askedAt -= FRESH_FOR - 3000),
    )
    .finally(() => openQuestions.set(openQuestions.value - 1));
  return answer.allowed;
}

/** Most rights hold for a whole namespace, so one question serves all of its objects. */
const can: Can = (verb, kind, at = {}, subresource) => {
  const namespace = (kind.namespaced && at.namespace) || undefined;
  const inGeneral = known(verb, kind, { namespace }, subresource);
  if (inGeneral !== false || !at.name) return inGeneral === true;
  return known(verb, kind, { namespace, name: at.name }, subresource) === true;
};

export function useRights(): Can {
  useCell(openQuestions);
  return can;
}

/** For the rows of a table, which would otherwise each have questions of their own. */
export const inGeneral =
  (exactly: Can): Can =>
  (verb, kind, at, subresource) =>
    exactly(verb, kind, { namespace: at?.namespace }, subresource);
