import type { Rule } from "../../resources/core/rbac.ts";
import type { Kind } from "../../resources/definition/kind.ts";

/** Something that a caller may or may not do to objects. */
export interface ObjectAction {
  verb: string;
  group: string;
  /** The plural, and after a slash the subresource. */
  resource: string;
  /** Left out: in all namespaces, or on something that has none. */
  namespace?: string | undefined;
  /** Left out: on any object. */
  name?: string | undefined;
}

export type Action = ObjectAction | { verb: string; path: string };

export const READ = ["get", "list", "watch"];

export const actionOn = (
  verb: string,
  { group, plural }: Kind,
  { namespace, name }: Pick<ObjectAction, "namespace" | "name"> = {},
): ObjectAction => ({ verb, group, resource: plural, namespace, name });

/** What decides where guests run, what they are attached to, or how much a namespace may have. */
const RESERVED = ["namespaces", "resourcequotas", "virtualmachineinstances", "migrations", "pods"];

/** Whether only a ClusterRoleBinding can allow this. A RoleBinding cannot, even one to cluster-admin. */
export function isReserved({ verb, resource }: Pick<ObjectAction, "verb" | "resource">): boolean {
  const [plural = "", subresource] = resource.split("/");
  if (READ.includes(verb)) return false;
  return (
    verb === "impersonate" || RESERVED.includes(plural) || subresource === "status" || subresource === "finalizers"
  );
}

const has = (list: string[] | undefined, value: string) => !!list && (list.includes("*") || list.includes(value));

/** These are opened with GET, but a role that only reads "everything" must not type into guests, or read their disks. */
const MORE_THAN_READING = ["console", "vnc", "portforward", "exec", "download"];

export function ruleAllows(rule: Rule, action: Action): boolean {
  if (!has(rule.verbs, action.verb)) return false;
  if ("path" in action) {
    const fits = (url: string) =>
      url === action.path || (url.endsWith("*") && action.path.startsWith(url.slice(0, -1)));
    return rule.nonResourceURLs?.some(fits) ?? false;
  }
  const { resources = [], resourceNames = [] } = rule;
  const subresource = action.resource.split("/")[1];
  const byWildcard =
    resources.includes("*") && (!MORE_THAN_READING.includes(subresource ?? "") || has(rule.verbs, "create"));
  return (
    has(rule.apiGroups, action.group) &&
    (byWildcard || resources.includes(action.resource) || (!!subresource && resources.includes(`*/${subresource}`))) &&
    (resourceNames.length === 0 || (action.name !== undefined && resourceNames.includes(action.name)))
  );
}

/** Each single thing that the rules allow. A * stays a *, which only another * allows. */
export function* actionsOf(rules: Rule[]): Generator<Action> {
  for (const { verbs, apiGroups = [], resources = [], resourceNames = [], nonResourceURLs = [] } of rules) {
    for (const verb of verbs) {
      for (const path of nonResourceURLs) yield { verb, path };
      for (const group of apiGroups) {
        for (const resource of resources) {
          for (const name of resourceNames.length > 0 ? resourceNames : [undefined]) {
            yield { verb, group, resource, name };
            // Reading "*" leaves these out, and reading it together with create takes them in.
            if (resource === "*" && verb === "get" && has(verbs, "create"))
              for (const stream of MORE_THAN_READING) yield { verb, group, resource: `*/${stream}`, name };
          }
        }
      }
    }
  }
}

/** In the words of Kubernetes, which people search for. */
export function describeAction(action: Action): string {
  if ("path" in action) return `${action.verb} path "${action.path}"`;
  const scope = action.namespace ? `in the namespace "${action.namespace}"` : "at the cluster scope";
  return `${action.verb} resource "${action.resource}" in API group "${action.group}" ${scope}`;
}
