import type { Command } from "../rados.ts";
import { deletePool } from "./plan.ts";
import type { Survey } from "./survey.ts";

const GLOBAL = {
  // Ceph's own timers take 20 s and more to give up on an OSD, and 30 s on a monitor or manager.
  osd_heartbeat_interval: 2,
  osd_heartbeat_grace: 10,
  mon_osd_adjust_heartbeat_grace: false,
  osd_fast_shutdown_notify_mon: true,
  // mon_osd_report_timeout must stay long: a monitor that has stalled for that time marks every OSD down.
  // No OSD can be marked down while a dead monitor is in the quorum. With these it is out after about four seconds.
  mon_lease: 2,
  mon_lease_renew_interval_factor: 0.25,
  mon_lease_ack_timeout_factor: 1.25,
  mon_accept_timeout_factor: 1.25,
  mon_election_timeout: 1,
  // An OSD whose monitor has died gets no new map until it gives that one up.
  mon_client_ping_interval: 1,
  mon_client_ping_timeout: 3,
  // A client whose request went to a dead OSD asks for a new map only once that is overdue: by default after 15 s.
  objecter_timeout: 1,
  objecter_tick_interval: 0.5,
  mon_mgr_beacon_grace: 12,
  // So that a status follows Ceph within seconds.
  mgr_stats_period: 2,
  mgr_tick_period: 1,
  // Each of Skerry's pools has the flag nodelete instead.
  mon_allow_pool_delete: true,
  mon_allow_pool_size_one: true,
  // The monitor's store shares its filesystem with Local Pools and Images.
  mon_data_avail_warn: 10,
  mon_cluster_log_file_level: "info",
};

const SCRAPING = "mgr/devicehealth/enable_monitoring";
const SCRAPED = "device_health_metrics";

const MODULES = {
  "mgr/telemetry/enabled": false,
  // It would make a pool of its own, with three copies whatever the number of nodes.
  [SCRAPING]: false,
};

/** A manager that is starting may make that pool before it has read the setting. */
export const hasIdlePool = ({ usage }: Survey): boolean =>
  usage.pools.some(({ name, stats }) => name === SCRAPED && stats.objects === 0);

/** Gives Ceph Skerry's settings, except those that have a value there: an operator may have chosen it. */
export function planSettings(present: { name: string; value: string }[], survey: Survey): Command[] {
  const missing = (settings: object) =>
    Object.entries(settings).filter(([name]) => !present.some((one) => one.name === name));
  const lines = missing(GLOBAL).map(([name, value]) => `${name} = ${value}\n`);
  const unwanted = hasIdlePool(survey) && present.some(({ name, value }) => name === SCRAPING && value === "false");
  return [
    ...(unwanted ? [deletePool(SCRAPED)] : []),
    ...(lines.length > 0 ? [{ prefix: "config assimilate-conf", input: `[global]\n${lines.join("")}` }] : []),
    // The monitors learn of a module's settings only from a manager, which must not start without these.
    ...missing(MODULES).map(([name, value]) => ({
      prefix: "config set",
      who: "mgr",
      name,
      value: `${value}`,
      force: true,
    })),
  ];
}
