import type { Cluster } from "./cluster.ts";
import { SYSTEM_NAMESPACE } from "./core/namespace.ts";
import { findCondition } from "./definition/conditions.ts";
import {
  anything,
  choice,
  duration,
  flag,
  formatted,
  group,
  integer,
  list,
  optional,
  text,
} from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { secondsOf } from "./values/duration.ts";
import { gitRefProblem, parseGitUrl } from "./values/git-url.ts";

/** On a GitSync: a new value has it fetch now. It comes back in `status.handledRequest`. */
export const SYNC_REQUEST = "skerry.dev/sync-request";
/** On a GitSync: `status.confirmation`, and after it the held objects that are meant, unless all are. */
export const CONFIRM = "skerry.dev/confirm";

/** The condition that says that the attempted commit is applied, however healthy its objects are. */
export const SYNCED = "Synced";
export const DRIFTED = "Drifted";

/** It needs no ServiceAccount of that name, since Kubernetes' users expect one in every namespace. */
export const DEFAULT_ACCOUNT = "default";

/** How many entries the lists in a status have at most. */
export const LISTED = { objects: 1000, held: 200, errors: 50 };

const secretName = (holds: string) => formatted("subdomain", `A Secret in this namespace, with ${holds}.`);
const inRepository = (description: string, options?: object) => text(description, { maxLength: 1024, ...options });
const object = text("As KIND/NAME or KIND/NAMESPACE/NAME.");

export const GitSync = defineSkerryKind({
  kind: "GitSync",
  plural: "gitsyncs",
  shortNames: ["sync", "syncs"],
  description: "Keeps the cluster as a folder of a Git repository declares it. Deleting it deletes nothing else.",
  namespaced: true,
  spec: {
    url: text(
      `An https:// or ssh:// URL, or USER@HOST:PATH. In ${SYSTEM_NAMESPACE}, also a path on the coordinators.`,
      {
        maxLength: 1024,
      },
    ),
    ref: text("A branch, a tag or a whole commit id. HEAD is the default branch.", { default: "HEAD", maxLength: 255 }),
    path: inRepository("A folder of manifests, a kustomize folder, a Helm chart or one file.", { default: "." }),
    interval: duration("How often to look for a new commit.", { default: "1m" }),
    suspend: flag("Fetches, applies and prunes nothing.", { default: false }),
    prune: flag("Deletes what leaves the repository. Whatever would destroy data is held.", { default: false }),
    drift: choice("What becomes of a declared field that someone else changes.", ["Correct", "Report"], {
      default: "Correct",
    }),
    serviceAccountName: formatted("subdomain", "The account in this namespace with whose rights it applies.", {
      default: DEFAULT_ACCOUNT,
    }),
    targetNamespace: optional(formatted("label", "For the objects that name no namespace. Left out: this one.")),
    secretName: optional(
      secretName("`token`, and perhaps `username` and `ca.crt`, for HTTPS; or `ssh-privatekey` and `known_hosts`"),
    ),
    verify: optional(
      group("Applies a commit only if it is signed by a known key.", {
        secretName: secretName("SSH public keys or armoured GPG ones, under any names"),
      }),
    ),
    webhook: optional(
      group("Lets a Git server ask for a sync, at /hooks/gitsyncs/NAMESPACE/NAME.", {
        secretName: secretName("the webhook's secret as `token`"),
      }),
    ),
    helm: optional(
      group("For a path that is a Helm chart.", {
        releaseName: optional(formatted("label", "Left out: the chart's name.")),
        valuesFiles: optional(
          list("A later one wins.", inRepository("A file, from the top of the repository."), { maxItems: 20 }),
        ),
        values: optional(anything("These win over the files.")),
      }),
    ),
  },
  status: {
    revision: optional(text("The commit that was last applied in full.")),
    attemptedRevision: optional(text("The commit that was last fetched.")),
    handledRequest: optional(text(`The value of ${SYNC_REQUEST} that this status answers.`)),
    errors: optional(
      list(
        `Why the attempted commit is not applied; the first ${LISTED.errors}.`,
        group("An error.", {
          file: optional(text("From the top of the repository.")),
          line: optional(integer("Left out for what a chart prints.")),
          object: optional(object),
          message: text("What is wrong."),
        }),
      ),
    ),
    held: optional(
      list(
        `What waits to be confirmed; the first ${LISTED.held}.`,
        group("A change that is held.", {
          object,
          action: choice("What would be done to it.", ["Delete", "Apply"]),
          reason: text("Why it is held."),
        }),
      ),
    ),
    confirmation: optional(text(`The value of ${CONFIRM} that confirms what is held now, and nothing later.`)),
    counts: optional(
      group("How many objects there are.", {
        objects: integer("All that are declared."),
        ready: integer("Those that are Ready."),
        drifted: integer("Those with drift that is only reported."),
        held: integer("Held changes, deletions included."),
      }),
    ),
    objects: optional(
      list(
        `The declared objects. Of more than ${LISTED.objects}, only those that are not Ready or have drifted.`,
        group("An object.", {
          object,
          health: choice("Ready means as declared, also for a VM that is Stopped.", [
            "Ready",
            "Reconciling",
            "Stalled",
            "Missing",
          ]),
          message: optional(text("What it waits for.")),
          drift: optional(text("The fields that differ from the repository.")),
        }),
      ),
    ),
    inventory: optional(text("Skerry's record of which objects are this sync's, as 16 characters for each.")),
  },
  columns: [
    statusColumn,
    { name: "Revision", value: ({ status }) => status.revision?.slice(0, 12) },
    { name: "Objects", value: ({ status: { counts } }) => counts && `${counts.ready}/${counts.objects}` },
    { name: "Held", value: ({ status }) => status.counts?.held },
    { name: "Drifted", value: ({ status }) => status.counts?.drifted },
    { name: "Account", wide: true, value: ({ spec }) => spec.serviceAccountName },
    { name: "URL", wide: true, value: ({ spec }) => spec.url },
  ],
  validate({ metadata, spec }) {
    const url = parseGitUrl(spec.url);
    const isLocal = typeof url !== "string" && url.protocol === "file";
    const problems = (field: string, message: string | false | undefined): Problem[] =>
      message ? [invalid(`spec.${field}`, message)] : [];
    return [
      ...problems("url", typeof url === "string" && url),
      ...(isLocal && metadata.namespace && metadata.namespace !== SYSTEM_NAMESPACE
        ? [forbidden("spec.url", `may be a path only in ${SYSTEM_NAMESPACE}; use https:// or ssh://`)]
        : []),
      ...problems("ref", gitRefProblem(spec.ref)),
      ...problems("path", pathProblem(spec.path)),
      ...problems("interval", secondsOf(spec.interval) === 0 && "must be at least 1s; to stop it, set spec.suspend"),
      ...(spec.helm?.valuesFiles ?? []).flatMap((file, at) => problems(`helm.valuesFiles[${at}]`, pathProblem(file))),
    ];
  },
});
export type GitSync = ObjectOf<typeof GitSync>;
export type SyncError = NonNullable<GitSync["status"]["errors"]>[number];
export type Held = NonNullable<GitSync["status"]["held"]>[number];
export type SyncedObject = NonNullable<GitSync["status"]["objects"]>[number];

const pathProblem = (path: string) =>
  /^\/|(^|\/)\.\.(\/|$)|[\p{Cc}\\]/u.test(path)
    ? "must lead from the top of the repository, with / between folders and without '..'"
    : undefined;

export const errorText = ({ file, line, object, message }: SyncError): string =>
  [file && line ? `${file}:${line}` : file, object, message].filter(Boolean).join(": ");

export const isSynced = (sync: GitSync): boolean => findCondition(sync, SYNCED)?.status === "True";

export const secretsOf = ({ spec }: GitSync): string[] =>
  [spec.secretName, spec.verify?.secretName, spec.webhook?.secretName].filter((name) => name !== undefined);

/** Undefined where it may name any host. */
export const allowedHosts = ({ metadata }: GitSync, cluster: Cluster | undefined): string[] | undefined =>
  metadata.namespace === SYSTEM_NAMESPACE ? undefined : cluster?.spec.gitSync?.allowedHosts;
