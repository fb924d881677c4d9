import { isDeepStrictEqual } from "node:util";
import type { Kind } from "../../resources/definition/kind.ts";
import { ownersOf, type Resource } from "../../resources/definition/metadata.ts";
import { isTrusted } from "../../runtime/identities.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { denial } from "../authorize.ts";
import { forbidden } from "../refusals.ts";
import type { Transaction } from "../write/transaction.ts";
import type { Admission, ProposedWrite } from "./admission.ts";

const ownFinalizers = (finalizers: string[] = []) =>
  finalizers.filter((name) => /^([^/]*\.)?skerry\.dev\//.test(name)).sort();

const owners = (object: Resource | undefined) => (object ? ownersOf(object) : []);

/** The rights that a write takes beyond its verb: to make an object, or to decide when one is deleted. */
export function impliedRights(rights: Rights, kinds: readonly Kind[]): Admission {
  function checkFinalizers({ kind, name, previous, next }: ProposedWrite): void {
    const before = ownFinalizers(previous ? previous.metadata.finalizers : kind.finalizers);
    if (isDeepStrictEqual(before, ownFinalizers(next?.metadata.finalizers))) return;
    const why = "only Skerry adds and lifts skerry.dev finalizers, once it has cleared away what the object stands for";
    throw forbidden(kind, name, `${why}. See what it waits for: kubectl describe ${kind.singular} ${name}`);
  }

  function checkOwners(write: ProposedWrite, transaction: Transaction): void {
    const { kind, name, namespace, caller, previous, next } = write;
    const added = owners(next).filter((owner) => !owners(previous).some((old) => isDeepStrictEqual(old, owner)));
    if (!next || (added.length === 0 && owners(next).length === owners(previous).length)) return;
    if (previous && !rights.allows(caller, actionOn("delete", kind, write))) {
      throw forbidden(
        kind,
        name,
        "its owners decide when it is deleted, so changing them takes the right to delete it",
      );
    }
    for (const owner of added) {
      const of = kinds.find((one) => one.apiVersion === owner.apiVersion && one.kind === owner.kind);
      const found = namespace && of?.namespaced && transaction.read(of, { namespace, name: owner.name });
      if (found && found.metadata.uid === owner.uid) continue;
      const why = `its owner must be in its own namespace, which has no ${owner.kind} ${owner.name} with that uid`;
      throw forbidden(kind, name, `${why}; correct metadata.ownerReferences`);
    }
  }

  return (write, transaction) => {
    const { kind, caller, previous, subresource } = write;
    if (isTrusted(caller)) return;
    // Server-side apply comes in as a patch.
    const creation = actionOn("create", kind, write);
    if (!previous && !subresource && !rights.allows(caller, creation)) throw denial(caller, creation);
    if (rights.allows(caller, { ...creation, verb: "update", resource: `${kind.plural}/finalizers` })) return;
    checkFinalizers(write);
    checkOwners(write, transaction);
  };
}
