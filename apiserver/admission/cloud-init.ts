import { isDeepStrictEqual } from "node:util";
import { type CloudInit, secretSourceOf } from "../../resources/cloud-init.ts";
import { Secret } from "../../resources/core/secret.ts";
import { invalid, type Kind, type Problem } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { MachinePart } from "../../resources/machine-part.ts";
import { Template } from "../../resources/template.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../../resources/virtual-machine-set.ts";
import { networkConfigProblem, userDataProblem } from "../../runtime/documents/cloud-init.ts";
import { isTrusted } from "../../runtime/identities.ts";
import { invalidObject } from "../../runtime/writes/refusals.ts";
import type { Objects } from "../access/objects.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { forbidden } from "../refusals.ts";
import type { Admission, ProposedWrite } from "./admission.ts";

/** Where each kind has a VM's spec. Controllers may name any Secret, so a kind that they make VMs from belongs here. */
const SPEC_AT = new Map<Kind, string>([
  [VirtualMachine, "spec"],
  [VirtualMachineSet, "spec.template.spec"],
  [Template, "spec.virtualMachine"],
]);

const specIn = (object: Resource | undefined, path: string) =>
  path.split(".").reduce<object | undefined>((part, field) => part && Reflect.get(part, field), object) as
    | MachinePart
    | undefined;

const problemIn = (secret: Secret | undefined, key: string) =>
  userDataProblem(Buffer.from(secret?.data?.[key] ?? "", "base64"));

/** Refuses settings for cloud-init that would hand their author a Secret, or that the guest would skip. */
export function cloudInitRules(rights: Rights, objects: Objects): Admission {
  /** A VM's own spec has been given what its Templates hold. */
  function sourceOf(kind: Kind, { cloudInit, templates = [] }: MachinePart) {
    const inherited = (kind === VirtualMachine ? [] : templates).map(
      (name) => objects.get(Template, { name })?.spec.virtualMachine.cloudInit,
    );
    let named: { name?: string; key?: string } = {};
    for (const layer of [...inherited, cloudInit]) {
      named = layer?.userData === undefined ? { ...named, ...layer?.userDataSecret } : {};
    }
    const { name, ...rest } = named;
    return name === undefined ? undefined : secretSourceOf({ userDataSecret: { name, ...rest } });
  }

  function checkSpec({ kind, name, namespace, caller, previous, next }: ProposedWrite, path: string): void {
    const [before = {}, after = {}] = [specIn(previous, path), specIn(next, path)];
    if (isDeepStrictEqual([before.cloudInit, before.templates], [after.cloudInit, after.templates])) return;
    const problems: Problem[] = [];
    function note(field: keyof CloudInit, problem: string | undefined) {
      if (problem) problems.push(invalid(`${path}.cloudInit.${field}`, problem));
    }
    const { userData, networkConfig } = after.cloudInit ?? {};
    if (userData !== undefined) note("userData", userDataProblem(Buffer.from(userData)));
    if (networkConfig !== undefined) note("networkConfig", networkConfigProblem(networkConfig));

    const source = kind.namespaced && sourceOf(kind, after);
    if (source) {
      const reference = { namespace, name: source.name };
      if (!isTrusted(caller) && !rights.allows(caller, actionOn("get", Secret, reference))) {
        throw forbidden(kind, name, `naming Secret ${source.name} for user-data takes the right to read it`);
      }
      const problem = problemIn(objects.get(Secret, reference), source.key);
      note("userDataSecret", problem && `key ${source.key} of Secret ${source.name}: ${problem}`);
    }
    if (problems.length > 0) throw invalidObject(kind, name, problems);
  }

  /** A VM and its Secret may be written in either order, so each is held against the other. */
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
    const path = SPEC_AT.get(kind);
    if (path) checkSpec(write, path);
  };
}
