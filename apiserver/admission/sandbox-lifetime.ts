import { Namespace } from "../../resources/core/namespace.ts";
import { invalid } from "../../resources/definition/kind.ts";
import { matches } from "../../resources/definition/selector.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass, termsOf } from "../../resources/sandbox-class.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import type { Objects } from "../access/objects.ts";
import { invalidObject } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** Tells a job at once that it will not get the time that it asks for. The controller holds it to the limit anyway. */
export function sandboxLifetime(objects: Objects): Admission {
  return ({ kind, name, namespace = "", previous, next }) => {
    if (kind !== Sandbox || !next) return;
    const { spec, status } = next as Sandbox;
    if (!spec.lifetime || spec.lifetime === (previous as Sandbox | undefined)?.spec.lifetime) return;
    const refuse = (why: string) => invalidObject(kind, name, [invalid("spec.lifetime", why)]);
    if (status.end) throw refuse(`cannot change, as the lease has ended: ${status.end.message}`);
    const found = objects.get(SandboxClass, { name: spec.class });
    const isOpen =
      found && matches(found.spec.namespaceSelector, objects.get(Namespace, { name: namespace })?.metadata.labels);
    const longest = (status.terms ?? (isOpen ? termsOf(found) : undefined))?.maxLifetime;
    if (longest && secondsOf(spec.lifetime) > secondsOf(longest)) {
      throw refuse(`must be at most ${longest}, the maxLifetime of class ${spec.class}`);
    }
  };
}
