import { Type } from "@sinclair/typebox";
import { authentication } from "./authentication.ts";
import { cephSettings, cephStatus } from "./ceph.ts";
import { SYSTEM_NAMESPACE } from "./core/namespace.ts";
import { choice, flag, formatted, group, integer, listBy, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { dnsSettings } from "./dns.ts";
import { bgpProblems, bgpSettings, fabricStatus } from "./fabric.ts";
import { FENCING_DEFAULTS, type FencingSettings, fencingProblems, fencingSettings } from "./fencing.ts";
import { gitSyncSettings } from "./git-sync-settings.ts";
import { acknowledgements, clusterHealth, healthColumn } from "./health.ts";
import { migrationSettings } from "./migration-settings.ts";
import { placementSettings } from "./placement.ts";

export const CLUSTER_NAME = "cluster";
export const DEFAULT_CPU_OVERCOMMIT = 8;

export const Cluster = defineSkerryKind({
  kind: "Cluster",
  plural: "clusters",
  description: `The settings and the state of the whole cluster. There is one, named "${CLUSTER_NAME}".`,
  namespaced: false,
  spec: {
    cpuOvercommit: Type.Number({
      description: "How many virtual CPUs may be booked for each CPU of a node.",
      minimum: 0.1,
      maximum: 100,
      default: DEFAULT_CPU_OVERCOMMIT,
    }),
    floatingAddresses: optional(
      group(
        "Addresses that follow the primary, and on which it serves the API. Each coordinator must be on their networks.",
        {
          upstream: optional(formatted("address", "On the network by which users come.")),
          cluster: optional(formatted("address", "On the network between the nodes.")),
          storage: optional(formatted("address", "On the storage network.")),
        },
      ),
    ),
    placement: placementSettings,
    migration: migrationSettings,
    fencing: fencingSettings,
    maintenance: optional(flag("Maintenance mode: no node is fenced, except by hand.")),
    ceph: cephSettings,
    bgp: bgpSettings,
    dns: dnsSettings,
    gitSync: gitSyncSettings,
    acknowledgements,
    ...authentication,
  },
  status: {
    primary: optional(text("The coordinator that leads, and holds the floating addresses and the gateways.")),
    coordinators: optional(
      listBy(
        "name",
        "The nodes that serve the API.",
        group("A coordinator.", {
          name: text("Its Node."),
          address: text("Its address on the cluster network."),
          port: integer("The API's port."),
          etcd: optional(
            choice("How its etcd answers the primary. Left out with an external etcd.", [
              "Joining",
              "Voting",
              "Unreachable",
            ]),
          ),
        }),
      ),
    ),
    floatingAddresses: optional(
      listBy(
        "address",
        "The floating addresses, as the primary finds them.",
        group("An address.", {
          address: text("The address."),
          interface: optional(text("The primary's interface that has it.")),
          problem: optional(text("Why the primary does not have it.")),
        }),
      ),
    ),
    ...cephStatus,
    fabric: fabricStatus,
    health: optional(clusterHealth),
    nodes: integer("How many nodes there are.", { default: 0 }),
    readyNodes: integer("How many of them are Ready.", { default: 0 }),
  },
  columns: [
    {
      name: "Status",
      value: (cluster) => `${statusColumn.value(cluster)}${cluster.spec.maintenance ? ",Maintenance" : ""}`,
    },
    { name: "Nodes", value: ({ status }) => `${status.readyNodes}/${status.nodes}` },
    { name: "Primary", value: ({ status }) => status.primary },
    { name: "Ceph", value: ({ status }) => status.ceph?.health },
    healthColumn,
  ],
  validate: ({ metadata, spec: { ceph, bgp, fencing } }) => [
    ...fencingProblems(fencing),
    ...bgpProblems(bgp),
    ...(metadata.name === CLUSTER_NAME
      ? []
      : [invalid("metadata.name", `must be "${CLUSTER_NAME}": there is only one Cluster`)]),
    ...(["network", "flags"] as const)
      .filter((field) => ceph?.external && ceph[field])
      .map((field) => forbidden(`spec.ceph.${field}`, "is not Skerry's to set in an external Ceph; leave it out")),
  ],
  validateUpdate({ spec: { ceph: next } }, { spec: { ceph: previous }, status }) {
    if (!status.cephSetup?.founders && !status.ceph?.fsid) return [];
    const fixed = (field: string) => [forbidden(`spec.ceph.${field}`, "cannot change once Ceph is set up")];
    if (!next?.external !== !previous?.external) return fixed("external");
    return next?.network === previous?.network ? [] : fixed("network");
  },
});
export type Cluster = ObjectOf<typeof Cluster>;
export type FloatingAddress = NonNullable<Cluster["status"]["floatingAddresses"]>[number];
export type Coordinator = NonNullable<Cluster["status"]["coordinators"]>[number];

export const fencingOf = (cluster: Cluster | undefined): FencingSettings => cluster?.spec.fencing ?? FENCING_DEFAULTS;

/** The monitors that run on coordinators. An external Ceph has none there. */
export const ownMonitors = (cluster: Cluster | undefined) =>
  (!cluster?.spec.ceph?.external && cluster?.status.ceph?.monitors) || [];

/** The Lease whose holder runs the controllers and is the primary. */
export const primaryLease = { namespace: SYSTEM_NAMESPACE, name: "controllers" };
