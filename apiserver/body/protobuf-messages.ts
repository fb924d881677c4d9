// The field numbers of the Kubernetes messages that Go clients send as protobuf. A message is a list of its fields.

type Scalar = "string" | "bytes" | "integer" | "bool" | "time" | "microtime" | "quantity" | "json";

/** Go sends zero values that JSON leaves out. A "pointer" is sent only when it is set, so its zero counts. */
type Field = [number: number, name: string, type: Scalar | Message, shape?: "list" | "map" | "pointer"];
export type Message = Field[];

/** Fields of text, numbered from 1. */
const strings = (...names: string[]): Message => names.map((name, index) => [index + 1, name, "string"]);

const metadata: Message = [
  ...strings("name", "generateName", "namespace", "selfLink", "uid", "resourceVersion"),
  [7, "generation", "integer"],
  [8, "creationTimestamp", "time"],
  [9, "deletionTimestamp", "time"],
  [10, "deletionGracePeriodSeconds", "integer", "pointer"],
  [11, "labels", "string", "map"],
  [12, "annotations", "string", "map"],
  [
    13,
    "ownerReferences",
    [
      [1, "kind", "string"],
      [3, "name", "string"],
      [4, "uid", "string"],
      [5, "apiVersion", "string"],
      [6, "controller", "bool", "pointer"],
      [7, "blockOwnerDeletion", "bool", "pointer"],
    ],
    "list",
  ],
  [14, "finalizers", "string", "list"],
  [
    17,
    "managedFields",
    [
      ...strings("manager", "operation", "apiVersion"),
      [4, "time", "time"],
      [6, "fieldsType", "string"],
      [7, "fieldsV1", "json"],
      [8, "subresource", "string"],
    ],
    "list",
  ],
];

const object = (...fields: Message): Message => [[1, "metadata", metadata], ...fields];
const withSpec = (...spec: Message): Message => object([2, "spec", spec]);

const reference = strings("kind", "namespace", "name", "uid", "apiVersion", "resourceVersion", "fieldPath");
const requirement = (key: string): Message => [...strings(key, "operator"), [3, "values", "string", "list"]];
const labelSelector: Message = [
  [1, "matchLabels", "string", "map"],
  [2, "matchExpressions", requirement("key"), "list"],
];

const rule: Message = ["verbs", "apiGroups", "resources", "resourceNames", "nonResourceURLs"].map((name, index) => [
  index + 1,
  name,
  "string",
  "list",
]);
const binding = object(
  [2, "subjects", strings("kind", "apiGroup", "name", "namespace"), "list"],
  [3, "roleRef", strings("apiGroup", "kind", "name")],
);
const access: Message = [
  [1, "resourceAttributes", strings("namespace", "verb", "group", "version", "resource", "subresource", "name")],
  [2, "nonResourceAttributes", strings("path", "verb")],
];

const deleteOptions: Message = [
  [1, "gracePeriodSeconds", "integer", "pointer"],
  [2, "preconditions", strings("uid", "resourceVersion")],
  [3, "orphanDependents", "bool", "pointer"],
  [4, "propagationPolicy", "string"],
  [5, "dryRun", "string", "list"],
];

const condition: Message = [
  ...strings("type", "status"),
  [4, "lastTransitionTime", "time"],
  [5, "reason", "string"],
  [6, "message", "string"],
];

/** By kind. A status is listed only where a client may write it. */
export const messages: Record<string, Message> = {
  DeleteOptions: deleteOptions,
  Eviction: object([2, "deleteOptions", deleteOptions]),
  Namespace: object(
    [2, "spec", [[1, "finalizers", "string", "list"]]],
    [3, "status", [...strings("phase"), [2, "conditions", condition, "list"]]],
  ),
  Secret: object(
    [2, "data", "bytes", "map"],
    [3, "type", "string"],
    [4, "stringData", "string", "map"],
    [5, "immutable", "bool", "pointer"],
  ),
  ConfigMap: object(
    [2, "data", "string", "map"],
    [3, "binaryData", "bytes", "map"],
    [4, "immutable", "bool", "pointer"],
  ),
  Event: object(
    [2, "involvedObject", reference],
    [3, "reason", "string"],
    [4, "message", "string"],
    [5, "source", strings("component", "host")],
    [6, "firstTimestamp", "time"],
    [7, "lastTimestamp", "time"],
    [8, "count", "integer"],
    [9, "type", "string"],
    [10, "eventTime", "microtime"],
    [
      11,
      "series",
      [
        [1, "count", "integer"],
        [2, "lastObservedTime", "microtime"],
      ],
    ],
    [12, "action", "string"],
    [13, "related", reference],
    [14, "reportingComponent", "string"],
    [15, "reportingInstance", "string"],
  ),
  Lease: withSpec(
    [1, "holderIdentity", "string", "pointer"],
    [2, "leaseDurationSeconds", "integer", "pointer"],
    [3, "acquireTime", "microtime"],
    [4, "renewTime", "microtime"],
    [5, "leaseTransitions", "integer", "pointer"],
    [6, "strategy", "string"],
    [7, "preferredHolder", "string"],
  ),
  Node: withSpec(
    [1, "podCIDR", "string"],
    [3, "providerID", "string"],
    [4, "unschedulable", "bool"],
    [5, "taints", [...strings("key", "value", "effect"), [4, "timeAdded", "time"]], "list"],
    [7, "podCIDRs", "string", "list"],
  ),
  ServiceAccount: object(
    [2, "secrets", reference, "list"],
    [3, "imagePullSecrets", strings("name"), "list"],
    [4, "automountServiceAccountToken", "bool", "pointer"],
  ),
  ResourceQuota: object(
    [
      2,
      "spec",
      [
        [1, "hard", "quantity", "map"],
        [2, "scopes", "string", "list"],
        [3, "scopeSelector", [[1, "matchExpressions", requirement("scopeName"), "list"]]],
      ],
    ],
    [
      3,
      "status",
      [
        [1, "hard", "quantity", "map"],
        [2, "used", "quantity", "map"],
      ],
    ],
  ),
  Role: object([2, "rules", rule, "list"]),
  ClusterRole: object(
    [2, "rules", rule, "list"],
    [3, "aggregationRule", [[1, "clusterRoleSelectors", labelSelector, "list"]]],
  ),
  RoleBinding: binding,
  ClusterRoleBinding: binding,
  TokenRequest: withSpec(
    [1, "audiences", "string", "list"],
    [3, "boundObjectRef", strings("kind", "apiVersion", "name", "uid")],
    [4, "expirationSeconds", "integer", "pointer"],
  ),
  SelfSubjectReview: object(),
  SelfSubjectAccessReview: withSpec(...access),
  SelfSubjectRulesReview: withSpec(...strings("namespace")),
};
