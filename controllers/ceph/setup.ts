import { randomUUID } from "node:crypto";
import { cephSecret, valueIn } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { isClaimed, OSD } from "../../resources/osd.ts";
import { isHostIn, subnetOf } from "../../resources/values/subnet.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { keepKeys, newKey } from "./keys.ts";

type Setup = NonNullable<Cluster["status"]["cephSetup"]>;

const theCluster = () => [{ name: CLUSTER_NAME }];

/** A steward that cannot reach Ceph may be the only one that cannot, so after this long the next is tried. */
const TURN = seconds(25);

/** The steward stays for as long as it works, so that a change of primary does not disturb Ceph. */
function chooseSteward({ status }: Cluster, coordinators: Node[], turnIsOver: boolean): string | undefined {
  const alive = coordinators.filter(
    (node) => node.status.endpoint && !node.status.bar && verdictOf(node).reason !== AGENT_SILENT,
  );
  const names = alive.map(({ metadata }) => metadata.name).sort();
  const present = status.cephSetup?.steward ?? "";
  const liked = turnIsOver ? [names.find((name) => name > present)] : [present, status.primary];
  return liked.find((name) => name && names.includes(name)) ?? names[0] ?? status.cephSetup?.steward;
}

/** The first monitors cannot be changed until they have met, so each must have said that it can run one. */
function chooseFounders(network: string | undefined, coordinators: Node[]): Pick<Setup, "founders" | "problem"> {
  const present = coordinators.filter(isReady).map(({ metadata: { name }, status }) => ({ name, ...status.ceph }));
  const unfit = present.find(({ problem }) => problem);
  if (unfit) return { problem: `${unfit.name}: ${unfit.problem}` };
  // A node may have answered before the network was named.
  const founders = present.flatMap(({ name, address }) =>
    address && (!network || isHostIn(subnetOf(network), address)) ? [{ name, address }] : [],
  );
  return founders.length > 0 && founders.length === present.length ? { founders } : {};
}

async function ownCeph(cluster: Cluster, coordinators: Node[], mirror: Mirror): Promise<Setup> {
  const { cephSetup } = cluster.status;
  if (cephSetup?.founders) return cephSetup;
  const keys = await keepKeys(mirror, cephSecret, cluster, { fsid: randomUUID(), monitor: newKey(), admin: newKey() });
  return { fsid: valueIn(keys, "fsid"), ...chooseFounders(cluster.spec.ceph?.network, coordinators) };
}

/** Decides that there is to be a Ceph, with which id, keys and first monitors, and who looks after it. */
export function cephSetup() {
  let blindSince: Duration | undefined;
  return reconciler({
    name: "ceph-setup",
    for: Cluster,
    watches: [watch(Node, ({ spec }) => (spec.role === "Coordinator" ? theCluster() : [])), watch(OSD, theCluster)],
    reads: [Secret],
    async reconcile(cluster, { mirror, clock }) {
      const { spec, status } = cluster;
      const wanted = status.cephSetup?.founders || status.ceph?.fsid || spec.ceph || mirror.all(OSD).some(isClaimed);
      if (!wanted) return { status: { cephSetup: undefined, ceph: undefined } };
      const coordinators = mirror.all(Node).filter((node) => node.spec.role === "Coordinator" && !isDeleting(node));
      const blind = status.ceph?.health === "Unknown";
      blindSince = blind ? (blindSince ?? clock.elapsed()) : undefined;
      const turnIsOver = blindSince !== undefined && clock.elapsed() - blindSince >= TURN;
      if (turnIsOver) blindSince = clock.elapsed();
      const steward = chooseSteward(cluster, coordinators, turnIsOver);
      const own = spec.ceph?.external ? {} : await ownCeph(cluster, coordinators, mirror);
      return { status: { cephSetup: { ...own, steward } }, again: blind ? seconds(5) : undefined };
    },
  });
}
