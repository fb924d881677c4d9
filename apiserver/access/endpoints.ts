import {
  SelfSubjectAccessReview,
  SelfSubjectReview,
  SelfSubjectRulesReview,
  TokenRequest,
} from "../../resources/core/reviews.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { validate } from "../../resources/definition/validation.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { nodeOf } from "../../runtime/identities.ts";
import { answer } from "../answer.ts";
import type { Authorize } from "../authorize.ts";
import { readObject } from "../body/read-body.ts";
import type { Call, Endpoint } from "../endpoint.ts";
import { forbidden, invalidObject, notFound } from "../refusals.ts";
import type { Services } from "../services.ts";
import type { AccountTokens } from "./account-tokens.ts";
import type { Rights } from "./rights.ts";
import type { Action } from "./rules.ts";

interface Parts extends Services {
  rights: Rights;
  authorize: Authorize;
  tokens: AccountTokens;
}

/** The questions of `kubectl auth`, and `kubectl create token`. */
export function accessEndpoints({ rights, authorize, tokens, cache, clock }: Parts): Endpoint[] {
  const answering = <T extends Resource>(kind: Kind<T>, reply: (question: T, call: Call) => object) => ({
    async create(call: Call) {
      const { status: _status, ...body } = await readObject(call.incoming, clock);
      const question = { apiVersion: kind.apiVersion, kind: kind.kind, ...body, metadata: { name: "question" } };
      const problems = validate(kind, question);
      if (problems.length > 0) throw invalidObject(kind, call.name ?? "", problems);
      const status = await reply(question as T, call);
      const metadata = { name: call.name, namespace: call.namespace };
      answer(call.response, 201, JSON.stringify({ ...question, metadata, status }));
    },
  });
  const review: <T extends Resource>(...parts: Parameters<typeof answering<T>>) => Endpoint = (kind, reply) => ({
    kind,
    verbs: answering(kind, reply),
  });

  /** A token is all of its account's rights, so only someone who has those anyway may take one. */
  function checkNoGain({ caller, namespace = "", name = "" }: Call): void {
    if (rights.coversAccount(caller, namespace, name)) return;
    throw forbidden(
      ServiceAccount,
      name,
      `it has rights that "${caller.user}" lacks; ask an administrator for a token`,
    );
  }

  return [
    review(SelfSubjectReview, (_question, { caller }) => ({
      userInfo: { username: caller.user, groups: caller.groups },
    })),
    review(SelfSubjectAccessReview, ({ spec }, { caller }) => ({ allowed: !!authorize(caller, actionAsked(spec)) })),
    review(SelfSubjectRulesReview, ({ spec }, { caller }) => {
      const rules = rights.rulesOf(caller, spec.namespace);
      return {
        resourceRules: rules.filter(({ resources }) => resources?.length),
        nonResourceRules: rules.filter(({ nonResourceURLs }) => nonResourceURLs?.length),
        incomplete: nodeOf(caller) !== undefined,
      };
    }),
    {
      kind: ServiceAccount,
      subresource: "token",
      body: TokenRequest,
      verbs: answering(TokenRequest, async ({ spec }, call) => {
        const { namespace, name = "" } = call;
        await cache.catchUp();
        const account = cache.get(ServiceAccount, { namespace, name })?.object;
        if (!account) throw notFound(ServiceAccount, name);
        checkNoGain(call);
        const { token, expires } = await tokens.issue(account, spec.expirationSeconds);
        return { token, expirationTimestamp: timestamp(expires) };
      }),
    },
  ];
}

function actionAsked({ resourceAttributes, nonResourceAttributes }: SelfSubjectAccessReview["spec"]): Action {
  if (!resourceAttributes) return nonResourceAttributes as Action;
  const { verb, group = "", resource, subresource, namespace, name } = resourceAttributes;
  return {
    verb,
    group,
    resource: subresource ? `${resource}/${subresource}` : resource,
    namespace: namespace || undefined,
    name: name || undefined,
  };
}
