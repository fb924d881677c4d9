import { Cluster } from "../../resources/cluster.ts";
import { Event } from "../../resources/core/event.ts";
import { DEFAULT_NAMESPACE, Namespace, SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { GitSync } from "../../resources/git-sync.ts";
import { Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import { clusterActions } from "../actions/cluster.tsx";
import { fenceActions } from "../actions/fence.tsx";
import { migrationActions } from "../actions/migration.tsx";
import { nodeActions } from "../actions/node.tsx";
import { sandboxActions } from "../actions/sandbox.tsx";
import { snapshotActions, volumeActions } from "../actions/snapshot.tsx";
import { syncActions } from "../actions/sync.tsx";
import { vmActions } from "../actions/vm.tsx";
import { type Can, useRights } from "../api/rights.ts";
import { homeNamespace, useScope } from "../scope.ts";
import { type Action, offered } from "../widgets/actions.tsx";
import { open } from "../widgets/dialog.tsx";
import { Icon } from "../widgets/icon.tsx";
import { DeleteDialog } from "./destroy.tsx";
import { CreateYaml, EditYaml } from "./edit.tsx";

type Offer<T> = (object: T, can: Can) => Action[];

const of = <T extends Resource>(kind: Kind<T>, offer: Offer<NoInfer<T>>) => [kind, offer] as [Kind, Offer<Resource>];

const OWN_ACTIONS = new Map([
  of(Cluster, clusterActions),
  of(Fence, fenceActions),
  of(GitSync, syncActions),
  of(Migration, migrationActions),
  of(Node, nodeActions),
  of(Sandbox, sandboxActions),
  of(Snapshot, snapshotActions),
  of(VirtualMachine, vmActions),
  of(Volume, volumeActions),
]);

const isPermanent = (kind: Kind, { metadata }: Resource) =>
  kind === Cluster || (kind === Namespace && [DEFAULT_NAMESPACE, SYSTEM_NAMESPACE].includes(metadata.name));

export const actionsOf = (kind: Kind, object: Resource, can: Can): Action[] =>
  offered(
    ...(OWN_ACTIONS.get(kind)?.(object, can) ?? []),
    can("update", kind, object.metadata) && { label: "Edit YAML", run: () => open(<EditYaml {...{ kind, object }} />) },
    !isDeleting(object) &&
      !isPermanent(kind, object) &&
      can("delete", kind, object.metadata) && {
        label: "Delete",
        danger: true,
        run: () => open(<DeleteDialog {...{ kind, object }} />),
      },
  );

/** `spec` is an example to begin with. */
export function CreateButton({ kind, spec }: { kind: Kind; spec?: object | undefined }) {
  const can = useRights();
  useScope();
  const namespace = kind.namespaced ? homeNamespace() : undefined;
  if (kind === Cluster || kind === Event || !can("create", kind, { namespace })) return null;
  const draft = spec && { apiVersion: kind.apiVersion, kind: kind.kind, metadata: { name: "", namespace }, spec };
  return (
    <button type="button" class="primary" onClick={() => open(<CreateYaml kind={kind} {...(draft && { draft })} />)}>
      <Icon name="plus" /> New {kind.kind}
    </button>
  );
}
