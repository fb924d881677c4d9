import { isDeepStrictEqual } from "node:util";
import { type CloudInit, secretSourceOf } from "../../resources/cloud-init.ts";
import { Secret } from "../../resources/core/secret.ts";
import { invalid, type Problem } from "../../resources/definition/kind.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { networkConfigProblem, userDataProblem } from "../../runtime/documents/cloud-init.ts";
import { isTrusted } from "../../runtime/identities.ts";
import { invalidObject } from "../../runtime/writes/refusals.ts";
import type { Objects } from "../access/objects.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { forbidden } from "../refusals.ts";
import type { Admission, ProposedWrite } from "./admission.ts";

const problemIn = (secret: Secret | undefined, key: string) =>
  userDataProblem(Buffer.from(secret?.data?.[key] ?? "", "base64"));

/** Refuses a change of the settings at `path` that would hand its author a Secret, or that cloud-init would skip. */
export function checkCloudInit(
  write: ProposedWrite,
  { path, before, after }: { path: string; before: CloudInit | undefined; after: CloudInit | undefined },
  { rights, objects }: { rights: Rights; objects: Objects },
): void {
  if (!after || isDeepStrictEqual(before, after)) return;
  const { kind, name, namespace, caller } = write;
  const problems: Problem[] = [];
  const note = (field: string, problem: string | undefined) =>
    problem && problems.push(invalid(`${path}.${field}`, problem));
  if (after.userData !== undefined) note("userData", userDataProblem(Buffer.from(after.userData)));
  if (after.networkConfig !== undefined) note("networkConfig", networkConfigProblem(after.networkConfig));

  const source = secretSourceOf(after);
  if (source) {
    const reference = { namespace, name: source.name };
    if (!isTrusted(caller) && !rights.allows(caller, actionOn("get", Secret, reference))) {
      throw forbidden(kind, name, `naming Secret ${source.name} in ${path} takes the right to read it`);
    }
    const problem = problemIn(objects.get(Secret, reference), source.key);
    note("userDataSecret", problem && `key ${source.key} of Secret ${source.name}: ${problem}`);
  }
  if (problems.length > 0) throw invalidObject(kind, name, problems);
}

/** A VM and the Secret with its user-data may be written in either order, so each is held against the other. */
export function cloudInitRules(rights: Rights, objects: Objects): Admission {
  function checkSecret({ name, namespace }: ProposedWrite, previous: Secret | undefined, next: Secret): void {
    const checked = new Set<string>();
    for (const { metadata, spec } of objects.list(VirtualMachine, namespace)) {
      const source = secretSourceOf(spec.cloudInit);
      if (source?.name !== name || checked.has(source.key)) continue;
      checked.add(source.key);
      const problem = next.data?.[source.key] !== previous?.data?.[source.key] && problemIn(next, source.key);
      if (!problem) continue;
      const field = `data[${source.key}]`;
      throw invalidObject(Secret, name, [invalid(field, `as the user-data of VM ${metadata.name}: ${problem}`)]);
    }
  }

  return (write) => {
    const { kind, previous, next, subresource } = write;
    if (!next || subresource) return;
    if (kind === Secret) checkSecret(write, previous as Secret | undefined, next as Secret);
    if (kind !== VirtualMachine) return;
    const [before, after] = [previous, next].map((vm) => (vm as VirtualMachine | undefined)?.spec.cloudInit);
    checkCloudInit(write, { path: "spec.cloudInit", before, after }, { rights, objects });
  };
}
