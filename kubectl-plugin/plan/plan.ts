import { bookedKinds } from "../../placement/books.ts";
import { applyStages } from "../../resources/apply-order.ts";
import { consequencesIn, consultedKinds } from "../../resources/consequences.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { GitSync } from "../../resources/git-sync.ts";
import { Template } from "../../resources/template.ts";
import { some } from "../../resources/values/lists.ts";
import { mapAtOnce } from "../../runtime/at-once.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import { syncedKinds } from "../../runtime/git-sync/pruning.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import type { Rendering } from "../../runtime/render/index.ts";
import { Readable } from "../readable.ts";
import type { Session } from "../session.ts";
import { foretell, type Setting } from "./applies.ts";
import type { Gaps, Plan } from "./model.ts";
import { checkNetworks } from "./networks.ts";
import { planQuotas } from "./quotas.ts";
import { checkReferences, referredKinds } from "./references.ts";
import { planRoom } from "./room.ts";
import { writesOfSets } from "./sets.ts";
import { type Following, foretellSync } from "./sync.ts";

/** What would follow if these objects were applied: by a GitSync, or else by a tool with this field manager. */
export async function makePlan(
  session: Session,
  { objects, errors }: Rendering,
  by: Following | string,
): Promise<Plan> {
  if (errors.length > 0) return { errors, objects: [], quotas: [], unchecked: [] };
  const gaps = new Map<string, string[]>();
  const gap: Gaps = (cause, subject) => {
    const subjects = gaps.get(cause) ?? [];
    gaps.set(cause, subjects);
    if (subject) subjects.push(subject);
  };

  const client = patientClient(session.client, session.clock);
  const cluster = new Readable(client);
  const sync = typeof by === "string" ? undefined : by.sync;
  const homes = [sync?.metadata.namespace, sync?.spec.targetNamespace, ...objects.map(({ namespace }) => namespace)];
  const namespaces = [...new Set(homes.filter((name) => name !== undefined))];
  const needed = [Namespace, ResourceQuota, Template, ...consultedKinds, ...referredKinds, ...bookedKinds];
  await cluster.list(
    [...needed, ...objects.map(({ kind }) => kind), ...(sync ? [GitSync, ...syncedKinds] : [])],
    namespaces,
  );
  await mapAtOnce(namespaces, (name) => cluster.find(Namespace, { name }));
  await mapAtOnce(objects, (object) => cluster.find(object.kind, object));
  for (const namespace of namespaces.filter((one) => !consultedKinds.every((kind) => cluster.covers(kind, one)))) {
    gap(
      "you may not list all VMs, instances, Volumes and Snapshots, so a restart or a loss may be missed in",
      namespace,
    );
  }

  const setting: Omit<Setting, "fieldManager"> = {
    client,
    hasItsRights: false,
    cluster,
    declared: new Map(objects.map((one) => [idOf(one.kind, one), one])),
    consequences: consequencesIn(cluster.all),
    gap,
    now: session.clock.now(),
  };
  const ordered = applyStages(objects).flat();
  const { foretold, deleted } =
    typeof by === "string"
      ? { foretold: await mapAtOnce(ordered, (one) => foretell(one, { ...setting, fieldManager: by })), deleted: [] }
      : await foretellSync(session, by, ordered, setting);

  const declared = foretold.flatMap(({ write }) => write ?? []);
  const writes = [...declared, ...writesOfSets(declared, cluster, setting.now)];
  checkReferences(writes, cluster);
  checkNetworks(writes, deleted, cluster);
  const quotas = await planQuotas(writes, cluster, gap);
  const redundancy = await planRoom({ ...session, client }, writes, deleted, cluster, gap);
  const unchecked = [...gaps].map(([cause, all]) => (all.length > 0 ? `${cause}: ${some(all.sort())}` : cause));
  return { errors, objects: foretold.map(({ entry }) => entry), quotas, redundancy, unchecked: unchecked.sort() };
}
