import { SYSTEM_NAMESPACE } from "./core/namespace.ts";
import type { Secret } from "./core/secret.ts";
import { choice, flag, formatted, group, integer, list, listBy, optional, size, text } from "./definition/fields.ts";
import type { Reference } from "./definition/metadata.ts";

const FLAGS = ["noout", "noin", "nobackfill", "norebalance", "norecover", "noscrub", "nodeep-scrub"] as const;

const monitor = {
  name: text("Its name, which in Skerry's own Ceph is that of its Node."),
  address: text("Its address."),
};

export const cephSettings = optional(
  group("Ceph. It starts with the first OSD, or when this is given.", {
    network: optional(
      formatted("cidr", "The storage network. Every node needs an address in it. Left out: the cluster network."),
    ),
    flags: optional(list("Cluster-wide flags to keep set.", choice("A flag.", FLAGS), { uniqueItems: true })),
    external: optional(
      group("A Ceph that others run. Skerry makes only its own pools and keys there.", {
        monitors: list(
          "Monitors to begin with. Skerry then follows those that Ceph names.",
          group("A monitor.", {
            address: formatted("address", "Its address."),
            port: optional(integer("Left out: 3300 and 6789.", { minimum: 1, maximum: 65535 })),
          }),
          { minItems: 1, maxItems: 16 },
        ),
        user: text('The user, without "client.", as which coordinators make pools and keys.', {
          pattern: "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$",
          default: "admin",
        }),
        secretName: formatted("subdomain", `A Secret in ${SYSTEM_NAMESPACE} that has this user's key under "key".`),
      }),
    ),
  }),
);

export const cephStatus = {
  cephSetup: optional(
    group("What is decided about Ceph. It is recorded before any node acts on it.", {
      steward: optional(text("The coordinator whose agent does the cluster-wide work, and reports on Ceph.")),
      fsid: optional(text("The id of Skerry's own Ceph.")),
      founders: optional(listBy("name", "The first monitors.", group("A monitor.", monitor))),
      problem: optional(text("What keeps Ceph from being set up.")),
    }),
  ),
  ceph: optional(
    group("Ceph, as the steward finds it. While the health is Unknown, the rest is what was last seen.", {
      health: choice("Ceph's own verdict. Unknown while no quorum answers.", ["OK", "Warning", "Error", "Unknown"]),
      reasons: list(
        "Why the health is not OK, the worst first.",
        group("A reason.", { code: text("Such as OSD_DOWN."), message: text("The same in words.") }),
      ),
      fsid: optional(text("Its id. This appears once it has had a quorum.")),
      monitors: optional(
        listBy(
          "name",
          "The monitors.",
          group("A monitor.", {
            ...monitor,
            port: integer("Its port."),
            inQuorum: flag("Whether it takes part."),
          }),
        ),
      ),
      capacity: optional(size("The size of all OSDs that are up.")),
      used: optional(size("What is used of that, all copies counted.")),
      flags: optional(list("The flags that Skerry has set.", text("A flag."))),
      nooutNodes: optional(list("The cordoned nodes on whose OSDs Skerry has set noout.", text("A node."))),
    }),
  ),
};

/** The type of the Secrets in which Skerry keeps Ceph's keys. */
export const CEPH_KEYS = "skerry.dev/ceph-keys";

const inSystem = (name: string): Reference => ({ namespace: SYSTEM_NAMESPACE, name });

/** Holds `fsid`, and the keys `monitor` and `admin`. */
export const cephSecret = inSystem("ceph");
/** Holds `user`, its key `client`, and for a coordinator the key `manager`. A name that is used again gets new keys. */
export const nodeSecret = (uid: string): Reference => inSystem(`ceph-node-${uid}`);
/** Holds the key `osd`. */
export const osdSecret = (uid: string): Reference => inSystem(`ceph-osd-${uid}`);

/** What the Ceph users of one cluster's nodes begin with. Several clusters may share an external Ceph. */
export const userPrefix = (clusterUid: string): string => `skerry.${clusterUid.slice(0, 8)}.`;

export const valueIn = (secret: Secret | undefined, name: string): string | undefined =>
  Buffer.from(secret?.data?.[name] ?? "", "base64")
    .toString()
    .trim() || undefined;
