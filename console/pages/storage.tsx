import { Cluster } from "../../resources/cluster.ts";
import { Image } from "../../resources/image.ts";
import { ImageBuild } from "../../resources/image-build.ts";
import { OSD } from "../../resources/osd.ts";
import { Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { Volume } from "../../resources/volume.ts";
import { useLive, where } from "../api/live.ts";
import { bytes, bytesIn } from "../format.ts";
import { columnsOf, KindTable, newestFirst } from "../objects/kind-table.tsx";
import type { OwnTabs } from "../objects/object-page.tsx";
import { Section } from "../objects/section.tsx";
import { useScope } from "../scope.ts";
import { Card } from "../widgets/layout.tsx";
import { Meter } from "../widgets/meter.tsx";
import { Status, type Tone } from "../widgets/status.tsx";

export const cephTone = (ceph: Cluster["status"]["ceph"]): Tone =>
  ceph ? ({ OK: "good", Warning: "warn", Error: "bad", Unknown: "warn" } as const)[ceph.health] : "off";

export function PoolMeter({ pool: { status }, label }: { pool: Pool; label?: string }) {
  if (!status.capacity) return null;
  const total = bytesIn(status.capacity);
  return (
    <Meter {...(label && { label })} used={Math.max(total - bytesIn(status.available), 0)} total={total} show={bytes} />
  );
}

export function CephCard({ cluster: { status } }: { cluster: Cluster }) {
  if (!status.ceph) return null;
  const { health, reasons, monitors = [], used, capacity } = status.ceph;
  return (
    <Card title="Ceph" aside={<Status tone={cephTone(status.ceph)}>{health}</Status>}>
      <div class="meters">
        <Meter label="Raw space" used={bytesIn(used)} total={bytesIn(capacity)} show={bytes} />
        <div class="monitors">
          <span class="faint">Monitors</span>
          {monitors.map(({ name, inQuorum }) => (
            <Status key={name} tone={inQuorum ? "good" : "bad"}>
              {inQuorum ? name : `${name} is out`}
            </Status>
          ))}
        </div>
      </div>
      {reasons.length > 0 && (
        <ul class="outcomes padded">
          {reasons.map(({ code, message }) => (
            <li key={code}>
              <Status tone="warn">{code}</Status>
              <small>{message}</small>
            </li>
          ))}
        </ul>
      )}
    </Card>
  );
}

function Ceph() {
  const [cluster] = useLive(Cluster).items;
  return cluster ? <CephCard cluster={cluster} /> : null;
}

const POOL_COLUMNS = [
  ...columnsOf(Pool).filter(({ name }) => name !== "Capacity" && name !== "Used"),
  { name: "Used", show: (pool: Pool) => <PoolMeter pool={pool} /> },
];

export const StoragePage = ({ tab }: { tab: string | undefined }) => (
  <Section
    title="Storage"
    path="storage"
    tab={tab}
    lists={{
      Pools: { kind: Pool, columns: POOL_COLUMNS, below: <Ceph />, example: { type: "Ceph", replicas: 3 } },
      Volumes: { kind: Volume, example: { pool: "default", size: "10Gi" } },
      Snapshots: { kind: Snapshot, example: { virtualMachine: "" } },
      Images: { kind: Image, example: { source: { url: "https://", sha256: "" } } },
      Builds: { kind: ImageBuild },
      OSDs: { kind: OSD, below: <Ceph />, example: { nodeName: "", device: "/dev/disk/by-id/" } },
    }}
  />
);

function PoolVolumes({ pool }: { pool: Pool }) {
  return (
    <div class="card">
      <KindTable kind={Volume} namespace={useScope()} fieldSelector={where("spec.pool", pool.metadata.name)} />
    </div>
  );
}

export const poolTabs: OwnTabs<Pool> = (pool) => ({ Volumes: <PoolVolumes pool={pool} /> });

export const volumeTabs: OwnTabs<Volume> = ({ metadata: { namespace, name } }) => ({
  Snapshots: (
    <div class="card">
      <KindTable
        kind={Snapshot}
        namespace={namespace}
        fieldSelector={where("spec.volume", name)}
        arrange={newestFirst}
        bare
        empty="No snapshot has been taken of this Volume alone."
      />
    </div>
  ),
});
