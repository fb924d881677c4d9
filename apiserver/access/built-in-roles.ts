import { Event } from "../../resources/core/event.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { MONITORING_ROLE, RANKS, Role, RoleBinding, type Rule } from "../../resources/core/rbac.ts";
import { Secret } from "../../resources/core/secret.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { CLUSTER_METRICS_PATH, METRICS_PATH, TARGETS_PATH } from "../../resources/monitoring.ts";
import { Node } from "../../resources/node.ts";
import { type Endpoint, nameOf } from "../endpoint.ts";
import { isReserved, READ } from "./rules.ts";
import { isShared } from "./shared.ts";

/** The streams through which nobody reaches into a guest or a disk. */
const ONLY_SHOWING = ["log", "usage"];

/** The least of the namespace roles that may do this, if any may. It goes by shape, so later kinds are covered. */
function leastRole(endpoint: Endpoint, verb: string): (typeof RANKS)[number] | undefined {
  const { kind, subresource, stream } = endpoint;
  const among = (...kinds: Kind[]) => kinds.includes(kind);
  const reads = READ.includes(verb);
  if (isReserved({ verb, resource: nameOf(endpoint) })) return undefined;
  if (among(Namespace)) return verb === "get" && !subresource ? "view" : undefined;
  if (!kind.namespaced) return isShared(kind) && reads && !subresource ? "view" : undefined;
  if (among(Role, RoleBinding) || (among(ServiceAccount) && !reads)) return "admin";
  if (among(Event) && !reads) return undefined;
  if (among(Secret) || (stream && !ONLY_SHOWING.includes(subresource ?? ""))) return "edit";
  return reads ? "view" : "edit";
}

function rulesOf(rank: number, endpoints: Endpoint[]): Rule[] {
  const rules = new Map<string, Rule & { resources: string[] }>();
  for (const endpoint of endpoints) {
    const allowed = (verb: string) => RANKS.slice(0, rank + 1).some((role) => role === leastRole(endpoint, verb));
    const verbs = Object.keys(endpoint.verbs).filter(allowed).sort();
    if (verbs.length === 0) continue;
    const key = `${endpoint.kind.group} ${verbs}`;
    const rule = rules.get(key) ?? { apiGroups: [endpoint.kind.group], resources: [], verbs };
    rule.resources.push(nameOf(endpoint));
    rules.set(key, rule);
  }
  return [...rules.values()];
}

export const EVERYTHING: Rule[] = [
  { apiGroups: ["*"], resources: ["*"], verbs: ["*"] },
  { nonResourceURLs: ["*"], verbs: ["*"] },
];

/** What whoever has signed in may do: learn the shape of the API, and ask about themselves. */
export const FOR_EVERYONE: Rule[] = [
  { nonResourceURLs: ["/api", "/api/*", "/apis", "/apis/*", "/openapi/*"], verbs: ["get"] },
  {
    apiGroups: ["authorization.k8s.io"],
    resources: ["selfsubjectaccessreviews", "selfsubjectrulesreviews"],
    verbs: ["create"],
  },
  { apiGroups: ["authentication.k8s.io"], resources: ["selfsubjectreviews"], verbs: ["create"] },
];

/** `kubectl describe namespace` goes on when there is no such kind, but not when it is refused. */
const NO_LIMIT_RANGES: Rule = { apiGroups: [""], resources: ["limitranges"], verbs: ["list"] };

const SCRAPING: Rule[] = [
  { nonResourceURLs: [METRICS_PATH, CLUSTER_METRICS_PATH, TARGETS_PATH], verbs: ["get"] },
  { apiGroups: [Node.group], resources: [`${Node.plural}/metrics`], verbs: ["get"] },
];

export const builtInRoles = (endpoints: Endpoint[]): { name: string; rules: Rule[] }[] => [
  ...RANKS.map((name, rank) => ({ name, rules: [...rulesOf(rank, endpoints), NO_LIMIT_RANGES] })),
  { name: "cluster-admin", rules: EVERYTHING },
  { name: MONITORING_ROLE, rules: SCRAPING },
];
