import { isDeepStrictEqual } from "node:util";
import {
  type Binding,
  BUILT_IN_ROLES,
  ClusterRole,
  ClusterRoleBinding,
  Role,
  RoleBinding,
} from "../../resources/core/rbac.ts";
import { apiServer } from "../../runtime/identities.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { forbidden } from "../refusals.ts";
import type { Admission, ProposedWrite } from "./admission.ts";

/** Nobody gives a right that they lack, unless they were given the verb `escalate` or `bind` for it. */
export function noEscalation(rights: Rights): Admission {
  function checkRole({ kind, name, namespace, caller }: ProposedWrite, { rules }: Role): string | undefined {
    if (rights.allows(caller, actionOn("escalate", kind, { namespace, name }))) return undefined;
    return rights.lacks(caller, rules, namespace);
  }

  function checkBinding({ namespace, caller }: ProposedWrite, binding: Binding): string | undefined {
    const { kind, name } = binding.roleRef;
    if (rights.allows(caller, actionOn("bind", kind === Role.kind ? Role : ClusterRole, { namespace, name }))) {
      return undefined;
    }
    const role = rights.roleOf(binding);
    // Someone else could later make a role of that name, with any rules.
    return role ? rights.lacks(caller, role.rules, namespace) : `there is no ${kind} ${name}; create it first`;
  }

  return (write) => {
    const { kind, name, caller, previous, next } = write;
    const changes = (field: string) =>
      !isDeepStrictEqual(Reflect.get(previous ?? {}, field), Reflect.get(next ?? {}, field));
    if (kind === ClusterRole && BUILT_IN_ROLES.includes(name) && caller !== apiServer) {
      if (!changes("rules") && !next?.metadata.deletionTimestamp) return;
      throw forbidden(kind, name, "it is built in, and follows what Skerry serves; make a role of your own");
    }
    if (!next) return;
    const isRole = kind === Role || kind === ClusterRole;
    const isBinding = kind === RoleBinding || kind === ClusterRoleBinding;
    const lack =
      (isRole && changes("rules") && checkRole(write, next as Role)) ||
      (isBinding && (changes("subjects") || changes("roleRef")) && checkBinding(write, next as Binding));
    if (lack) throw forbidden(kind, name, `it is attempting to grant RBAC permissions not currently held: ${lack}`);
  };
}
