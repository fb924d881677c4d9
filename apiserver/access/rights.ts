import { Namespace } from "../../resources/core/namespace.ts";
import {
  type Binding,
  ClusterRole,
  ClusterRoleBinding,
  Role,
  RoleBinding,
  type Rule,
} from "../../resources/core/rbac.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { OF_ONE_SERVER, PROFILE_PATH } from "../../resources/monitoring.ts";
import { isMember, Node } from "../../resources/node.ts";
import { accountOf, apiServer, type Identity, isTrusted, nodeOf } from "../../runtime/identities.ts";
import { limits } from "../limits.ts";
import { agentMay } from "./agents.ts";
import { EVERYTHING, FOR_EVERYONE } from "./built-in-roles.ts";
import { signedIn } from "./impersonation.ts";
import type { Objects } from "./objects.ts";
import {
  type Action,
  actionOn,
  actionsOf,
  describeAction,
  isReserved,
  type ObjectAction,
  ruleAllows,
} from "./rules.ts";

function binds({ subjects = [], metadata }: Binding, { user, groups }: Identity): boolean {
  return subjects.some(({ kind, name, namespace }) => {
    if (kind === "Group") return groups.includes(name);
    return user === (kind === "User" ? name : accountOf(namespace || (metadata.namespace ?? ""), name).user);
  });
}

/** A heap snapshot holds the keys of its process, so it is worth every other right. */
const isProfile = (action: Action) =>
  "path" in action ? action.path === PROFILE_PATH : action.resource === `${Node.plural}/profile`;

/** Who may do what, by the roles and bindings that are stored now. */
export class Rights {
  readonly #objects: Objects;

  constructor(objects: Objects) {
    this.#objects = objects;
  }

  allows(caller: Identity, action: Action): boolean {
    if (isTrusted(caller)) return true;
    const allowedBy = (rules: Rule[]) => rules.some((rule) => ruleAllows(rule, action));
    const node = nodeOf(caller);
    if (node && !isMember(caller.groups, this.#objects.get(Node, { name: node }))) return false;
    // Another API server has let its own caller in.
    if (caller.user === apiServer.user && "path" in action && OF_ONE_SERVER.includes(action.path)) return true;
    if (isProfile(action)) return !this.lacks(caller, EVERYTHING, undefined);
    if ("path" in action) return allowedBy(this.rulesOf(caller));
    if (node && agentMay(node, action, this.#objects)) return true;
    return allowedBy(this.rulesOf(caller, isReserved(action) ? undefined : scopeOf(action)));
  }

  /** The rules that hold everywhere, with those of one namespace. */
  rulesOf(caller: Identity, namespace?: string): Rule[] {
    if (isTrusted(caller)) return EVERYTHING;
    const bindings = [
      ...this.#objects.list(ClusterRoleBinding),
      ...(namespace ? this.#objects.list(RoleBinding, namespace) : []),
    ];
    const roles = new Set(bindings.filter((one) => binds(one, caller)).map((one) => this.roleOf(one)));
    return [...FOR_EVERYONE, ...[...roles].flatMap((role) => role?.rules ?? [])];
  }

  roleOf({ roleRef: { kind, name }, metadata: { namespace } }: Binding): Role | undefined {
    return kind === Role.kind ? this.#objects.get(Role, { namespace, name }) : this.#objects.get(ClusterRole, { name });
  }

  /** Those in which a RoleBinding names the caller. */
  namespacesOf(caller: Identity): string[] {
    const bindings = this.#objects.list(RoleBinding).filter((one) => binds(one, caller));
    return [...new Set(bindings.flatMap(({ metadata }) => metadata.namespace ?? []))];
  }

  /** The labels of the namespaces through which the caller may read a shared kind, such as Image. */
  windowsOn(kind: Kind, caller: Identity, { verb, name }: ObjectAction): Record<string, string>[] {
    return this.namespacesOf(caller)
      .filter((namespace) => this.allows(caller, actionOn(verb, kind, { namespace, name })))
      .map((name) => this.#objects.get(Namespace, { name })?.metadata.labels)
      .filter((labels) => labels !== undefined);
  }

  /** Whether the caller would gain nothing by acting as a ServiceAccount. */
  coversAccount(caller: Identity, namespace: string, name: string): boolean {
    if (this.allows(caller, actionOn("escalate", ClusterRole))) return true;
    const account = signedIn(accountOf(namespace, name));
    // Other namespaces do not count, or any tenant could block an account's tokens by binding a role to it.
    return ![undefined, namespace].some((place) => this.lacks(caller, this.rulesOf(account, place), place));
  }

  /** Why the caller may not pass these rules on, in a namespace or everywhere. Undefined when it holds them all. */
  lacks(caller: Identity, rules: Rule[], namespace: string | undefined): string | undefined {
    const held = this.rulesOf(caller, namespace);
    const holds = (action: Action) => held.some((rule) => ruleAllows(rule, action));
    if ([...actionsOf(EVERYTHING)].every(holds)) return undefined;
    let work = 0;
    for (const action of actionsOf(rules)) {
      work += held.length;
      if (work > limits.ruleComparisons) return "there are too many rules to compare; use fewer, or shorter lists";
      // A RoleBinding gives no paths.
      if (holds(action) || (namespace && "path" in action)) continue;
      return `"${caller.user}" cannot ${describeAction({ ...action, namespace })}`;
    }
    return undefined;
  }
}

/** A Namespace counts as being inside itself. */
const scopeOf = ({ group, resource, namespace, name }: ObjectAction) =>
  group === Namespace.group && resource.split("/")[0] === Namespace.plural ? name : namespace;
