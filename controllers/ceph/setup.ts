import { randomUUID } from "node:crypto";
import { cephSecret, valueIn } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { isClaimed, OSD } from "../../resources/osd.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { keepKeys, newKey } from "./keys.ts";

type Setup = NonNullable<Cluster["status"]["cephSetup"]>;

const theCluster = () => [{ name: CLUSTER_NAME }];

/** The steward stays for as long as its agent answers, so that a change of primary does not disturb Ceph. */
function chooseSteward({ status }: Cluster, coordinators: Node[]): string | undefined {
  const alive = coordinators.filter((node) => node.status.endpoint && verdictOf(node).reason !== AGENT_SILENT);
  const names = alive.map(({ metadata }) => metadata.name).sort();
  const present = status.cephSetup?.steward;
  return [present, status.primary].find((name) => name && names.includes(name)) ?? names[0] ?? present;
}

/** The first monitors cannot be changed until they have met, so each must have said that it can run one. */
function chooseFounders(coordinators: Node[]): Pick<Setup, "founders" | "problem"> {
  const present = coordinators.filter(isReady).map(({ metadata: { name }, status }) => ({ name, ...status.ceph }));
  const unfit = present.find(({ problem }) => problem);
  if (unfit) return { problem: `${unfit.name}: ${unfit.problem}` };
  const founders = present.flatMap(({ name, address }) => (address ? [{ name, address }] : []));
  return founders.length > 0 && founders.length === present.length ? { founders } : {};
}

/** Decides that there is to be a Ceph, with which id, keys and first monitors, and who looks after it. */
export const cephSetup = reconciler({
  name: "ceph-setup",
  for: Cluster,
  watches: [
    watch(Node, ({ spec }) => (spec.role === "Coordinator" ? theCluster() : [])),
    watch(OSD, theCluster),
    watch(Secret, ({ metadata }) => (metadata.name === cephSecret.name ? theCluster() : [])),
  ],
  async reconcile(cluster, { mirror }) {
    const { spec, status } = cluster;
    const begun = status.cephSetup?.founders || status.ceph?.fsid;
    if (!begun && !spec.ceph && !mirror.all(OSD).some(isClaimed))
      return { status: { cephSetup: undefined, ceph: undefined } };
    const coordinators = mirror.all(Node).filter((node) => node.spec.role === "Coordinator" && !isDeleting(node));
    const steward = chooseSteward(cluster, coordinators);
    if (spec.ceph?.external) return { status: { cephSetup: { steward } } };

    if (begun) {
      const lost = `the Secret ${cephSecret.namespace}/${cephSecret.name} is gone; see docs/storage.md on how to restore it`;
      const problem = mirror.get(Secret, cephSecret) ? undefined : lost;
      return { status: { cephSetup: { ...status.cephSetup, steward, problem } } };
    }
    const keys = await keepKeys(mirror, cephSecret, cluster, {
      fsid: randomUUID(),
      monitor: newKey(),
      admin: newKey(),
    });
    return { status: { cephSetup: { steward, fsid: valueIn(keys, "fsid"), ...chooseFounders(coordinators) } } };
  },
});
