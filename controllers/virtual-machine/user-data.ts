import { secretSourceOf } from "../../resources/cloud-init.ts";
import { Secret } from "../../resources/core/secret.ts";
import { type Condition, findCondition, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { referencesTo, watch } from "../../runtime/reconciler.ts";

const USER_DATA_MISSING = "UserDataMissing";

const vmsBySecret = indexBy(VirtualMachine, ({ metadata: { namespace }, spec }) => {
  const source = secretSourceOf(spec.cloudInit);
  return source ? [keyOf({ namespace, name: source.name })] : [];
});

export const userDataWatch = watch(Secret, ({ metadata }, view) =>
  referencesTo(view.lookup(vmsBySecret, keyOf(metadata))),
);

/** cloud-init does its first boot once, so no guest starts without its user-data. */
export function userDataObstacle({ metadata: { namespace }, spec }: VirtualMachine, view: View): Verdict | undefined {
  const source = secretSourceOf(spec.cloudInit);
  if (!source) return undefined;
  const { name, key } = source;
  const secret = view.get(Secret, { namespace, name });
  if (secret?.data && Object.hasOwn(secret.data, key)) return undefined;
  return waiting(
    "UserDataNotFound",
    secret
      ? `Secret ${name} has no key ${key}; add it, or correct spec.cloudInit.userDataSecret.key`
      : `there is no Secret ${name}. Make it with: kubectl create secret generic ${name} --from-file=${key}=FILE`,
  );
}

/** Says, while the guest still runs, that it could not start again. A VM that never named a Secret has no such condition. */
export function userDataConditions(vm: VirtualMachine, view: View): Condition[] {
  if (!vm.spec.cloudInit?.userDataSecret && !findCondition(vm, USER_DATA_MISSING)) return [];
  const obstacle = userDataObstacle(vm, view);
  const type = USER_DATA_MISSING;
  if (!obstacle) return [{ type, status: "False", reason: "AtHand", message: "" }];
  return [
    { type, status: "True", reason: obstacle.reason, message: `it cannot start, or fail over: ${obstacle.message}` },
  ];
}
