import { Mi } from "../../resources/values/size.ts";
import type { Job, MigrationRoute } from "./libvirt.ts";
import { Flags } from "./procedures.ts";

export const LOOPBACK = "127.0.0.1";

export function migrationArguments(uuid: string, route: MigrationRoute) {
  const { daemonSocket, ports, xml, copyDisks, bandwidth, autoConverge } = route;
  const copies = copyDisks.length > 0;
  const flag = Flags.migrate;
  const always = flag.live | flag.peerToPeer | flag.persist | flag.paused | flag.abortOnError;
  return {
    uuid,
    daemon: `qemu+unix:///system?socket=${encodeURIComponent(daemonSocket)}`,
    parameters: {
      migrate_uri: `tcp://${LOOPBACK}:${ports.memory}`,
      listen_address: LOOPBACK,
      // libvirt 9.0 never releases a port that is given as disks_port.
      disks_uri: copies ? `tcp://${LOOPBACK}:${ports.disks}` : undefined,
      migrate_disks: copyDisks,
      destination_xml: xml,
      persistent_xml: xml,
      bandwidth: bandwidth ? BigInt(Math.ceil(bandwidth / Mi)) : undefined,
    },
    cookie: "",
    flags: always | (copies ? flag.copyDisks : 0) | (autoConverge ? flag.autoConverge : 0),
  };
}

/** virDomainJobType. */
const NO_JOB = 0;
const COMPLETED = 3;
/** virDomainJobOperation. */
const BACKUP = 9;

export function jobOf({ type, stats }: { type: number; stats: Record<string, unknown> }): Job | undefined {
  if (type === NO_JOB) return undefined;
  const count = (name: string) => Number(stats[name] ?? 0);
  return {
    sent: count("data_processed"),
    remaining: count("data_remaining"),
    countsMemory: count("memory_total") > 0,
    downtime: count("downtime"),
    throttle: count("auto_converge_throttle"),
    backup: count("operation") === BACKUP,
    succeeded: type === COMPLETED,
  };
}
