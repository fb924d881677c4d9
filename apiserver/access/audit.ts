import { isDeepStrictEqual } from "node:util";
import { Event } from "../../resources/core/event.ts";
import { Lease } from "../../resources/core/lease.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import { LedgerPage } from "../../resources/ledger-page.ts";
import { LOG_PATH, PROFILE_PATH } from "../../resources/monitoring.ts";
import { Zone } from "../../resources/zone.ts";
import type { Clock } from "../../runtime/clock.ts";
import { controllers, nodeOf } from "../../runtime/identities.ts";
import type { Outcome } from "../../runtime/writes/lifecycle.ts";
import type { Intent } from "../write/intent.ts";
import type { Caller } from "./caller.ts";
import { type Action, actionOn, READ } from "./rules.ts";

const REPORTS: Kind[] = [Lease, Event, LedgerPage, Zone];

const LONGEST_TEXT = 300;

const isControllers = ({ user, impersonator }: Caller) => user === controllers.user && !impersonator;

/** Says who changed what. An entry holds names, and never a value, a body or a query. */
export class Audit {
  readonly #append: (line: string) => void;
  readonly #clock: Clock;

  constructor(append: (line: string) => void, clock: Clock) {
    this.#append = append;
    this.#clock = clock;
  }

  /** Records the requests that matter although they store nothing. */
  allowed(caller: Caller, action: Action, lasting: boolean): void {
    if (isControllers(caller)) return;
    if ("path" in action) {
      if ([LOG_PATH, PROFILE_PATH].includes(action.path)) this.#record(caller, action, "allowed");
      return;
    }
    const readsSecrets = action.resource === Secret.plural && READ.includes(action.verb);
    const isStream = lasting && action.verb !== "watch" && !/\/(metrics|usage|heartbeat)$/.test(action.resource);
    if (readsSecrets || isStream || action.resource.endsWith("/token")) this.#record(caller, action, "allowed");
  }

  signedIn(caller: Caller, path: string): void {
    this.#record(caller, { verb: "post", path }, "allowed");
  }

  refused(caller: Caller, action: Action): void {
    this.#record(caller, action, "refused");
  }

  /** Without a revision, the store gave no answer. */
  wrote(intent: Intent, previous: Resource | undefined, { object, gone }: Outcome, revision?: number): void {
    const { caller, kind, subresource } = intent;
    const bySkerry = isControllers(caller) || (nodeOf(caller) && !(caller as Caller).impersonator);
    // Leases and reports would soon push all else out of the log.
    if (bySkerry && (REPORTS.includes(kind) || subresource === "status")) return;
    const deletes = previous && (gone || isDeleting(object) !== isDeleting(previous));
    const action = actionOn(deletes ? "delete" : previous ? "update" : "create", kind, intent);
    if (subresource) action.resource += `/${subresource}`;
    const fields = previous && !deletes ? changedFields(previous, object) : undefined;
    this.#record(caller, action, revision ? "stored" : "unknown", { fields, revision });
  }

  #record({ user, impersonator, address }: Caller, action: Action, outcome: string, more?: object): void {
    const what =
      "path" in action
        ? { path: action.path }
        : { group: action.group, resource: action.resource, namespace: action.namespace, name: action.name };
    const time = new Date(this.#clock.now()).toISOString();
    const entry = { time, user, impersonator, address, verb: action.verb, ...what, outcome, ...more };
    this.#append(JSON.stringify(entry, (_key, value) => (typeof value === "string" ? cut(value) : value)));
  }
}

const cut = (text: string) => text.slice(0, LONGEST_TEXT);

/** It goes no deeper than the schema's own names. */
function changedFields(previous: object, next: object, prefix = ""): string[] {
  return Object.keys({ ...previous, ...next }).flatMap((field) => {
    const [before, after] = [Reflect.get(previous, field), Reflect.get(next, field)];
    if (["generation", "managedFields"].includes(field) || isDeepStrictEqual(before, after)) return [];
    const descends = !prefix && ["metadata", "spec", "status"].includes(field);
    return descends ? changedFields(before ?? {}, after ?? {}, `${field}.`) : [prefix + field];
  });
}
