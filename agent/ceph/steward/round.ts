import { isDeepStrictEqual } from "node:util";
import { osdSecret, valueIn } from "../../../resources/ceph.ts";
import { Cluster } from "../../../resources/cluster.ts";
import { Secret } from "../../../resources/core/secret.ts";
import type { Reconciled } from "../../../resources/definition/conditions.ts";
import type { Kind } from "../../../resources/definition/kind.ts";
import { isDeleting } from "../../../resources/definition/metadata.ts";
import { Node } from "../../../resources/node.ts";
import { isAbandoned } from "../../../resources/node-removal.ts";
import { OSD } from "../../../resources/osd.ts";
import { isShared, Pool } from "../../../resources/pool.ts";
import { isApiError } from "../../../runtime/api-error.ts";
import { seconds } from "../../../runtime/clock.ts";
import type { Log } from "../../../runtime/log.ts";
import type { Mirror } from "../../../runtime/mirror.ts";
import type { CephClient } from "../client.ts";
import type { KeyringEntry } from "../config.ts";
import { type Command, type Monitors, NoAnswer, Refused } from "../rados.ts";
import { planCluster } from "./cluster.ts";
import { planKeys, wantedKeys } from "./keys.ts";
import { entryOf, planOsd } from "./osd.ts";
import type { Plan } from "./plan.ts";
import { planPool, poolIn } from "./pool.ts";
import { hasIdlePool, planSettings } from "./settings.ts";
import { ask, isServed, type Survey, surveyCeph } from "./survey.ts";

/** One steward's work: each round looks at Ceph, reports on it, and takes it a step towards what is declared. */
export class Rounds {
  readonly #mirror: Mirror;
  readonly #rados: Monitors;
  readonly #world: { ceph: CephClient; log: Log };
  /** What Ceph last refused for an object, by its uid. */
  readonly #refusals = new Map<string, string>();
  #configured = false;
  /** The keys that Ceph is known to have. Listing them is too dear for each round. */
  #keys: unknown;
  #acted = false;

  constructor(mirror: Mirror, rados: Monitors, world: { ceph: CephClient; log: Log }) {
    this.#mirror = mirror;
    this.#rados = rados;
    this.#world = world;
  }

  /** Resolves to whether it changed something in Ceph, and so should look again at once. */
  async next(cluster: Cluster): Promise<boolean> {
    this.#acted = false;
    try {
      await this.#tend(cluster, await surveyCeph(this.#rados));
    } catch (error) {
      if (!(error instanceof NoAnswer || error instanceof Refused)) throw error;
      const external = cluster.spec.ceph?.external;
      const message = `${error.message}; ${external ? "check spec.ceph.external" : "see /var/log/ceph on the coordinators"}`;
      const latest = this.#mirror.get(Cluster, cluster.metadata) ?? cluster;
      const ceph = { ...latest.status.ceph, health: "Unknown" as const, reasons: [{ code: "NO_ANSWER", message }] };
      await this.#record(Cluster, latest, { ceph });
    }
    return this.#acted;
  }

  async #tend(cluster: Cluster, survey: Survey): Promise<void> {
    const mirror = this.#mirror;
    const { external } = cluster.spec.ceph ?? {};
    const [expected, found] = [cluster.status.ceph?.fsid ?? cluster.status.cephSetup?.fsid, survey.quorum.monmap.fsid];
    if (expected && expected !== found)
      throw new Refused(`the monitors are those of the Ceph ${found}, not ${expected}`);
    if (!external && (!this.#configured || hasIdlePool(survey))) {
      await this.#send(planSettings(await ask(this.#rados, { prefix: "config dump" }), survey)).catch((error) => {
        if (!(error instanceof Refused)) throw error;
        this.#world.log.warn(error.message);
      });
      this.#configured = true;
    }
    await this.#giveKeys(cluster);

    const { status, commands } = planCluster(cluster, mirror.all(Node), survey);
    const refusal = this.#refusals.get(cluster.metadata.uid);
    if (refusal) status.reasons.unshift({ code: "REFUSED", message: refusal });
    // Nothing is put into a Ceph before it is on record that there is one.
    if (!(await this.#carryOut(Cluster, cluster, { status: { ceph: status }, commands }))) return;
    const osds = external ? [] : mirror.all(OSD);
    const leaving = osds
      .filter((osd) => isDeleting(osd) || osd.spec.state === "Out" || osd.spec.weight === 0)
      .map(({ metadata }) => metadata.uid);
    for (const osd of osds) await this.#tendOsd(osd, survey, leaving);
    for (const pool of mirror.all(Pool).filter(isShared)) {
      const facts = {
        nodes: external ? Number.POSITIVE_INFINITY : mirror.all(Node).length,
        strangers: pool.status.emptied ? await this.#strangersIn(pool, survey) : undefined,
      };
      const { status, commands } = planPool(pool, survey, facts);
      const problem = status.problem ?? this.#refusals.get(pool.metadata.uid);
      await this.#carryOut(Pool, pool, { status: { ...status, problem }, commands });
    }
    await this.#giveKeys(cluster);
  }

  async #giveKeys(cluster: Cluster): Promise<void> {
    const wanted = wantedKeys(cluster, this.#mirror);
    if (isDeepStrictEqual(wanted, this.#keys)) return;
    const { auth_dump } = await ask<{ auth_dump: KeyringEntry[] }>(this.#rados, { prefix: "auth ls" });
    await this.#send(planKeys(cluster, this.#mirror, auth_dump));
    this.#keys = wanted;
  }

  async #tendOsd(osd: OSD, survey: Survey, leaving: string[]): Promise<void> {
    const entry = entryOf(osd, survey);
    const node = this.#mirror.get(Node, { name: osd.spec.nodeName });
    const question = { to: "manager", prefix: "osd safe-to-destroy", ids: [`${entry?.osd}`] } as const;
    const safe =
      isDeleting(osd) && entry && !entry.in && survey.groups
        ? await ask<{ safe_to_destroy: number[] }>(this.#rados, question).catch(() => undefined)
        : undefined;
    const plan = planOsd(osd, survey, {
      key: valueIn(this.#mirror.get(Secret, osdSecret(osd.metadata.uid)), "osd"),
      safeToDestroy: !!safe?.safe_to_destroy.length,
      leaving,
      abandoned: isAbandoned(osd),
      nodeAbandoned: !node || isAbandoned(node),
    });
    if (!plan) return;
    const ceph = { ...plan.status, problem: plan.status.problem ?? this.#refusals.get(osd.metadata.uid) };
    // What the manager does can wait for one.
    const commands = plan.commands.filter(({ to }) => !to || survey.groups);
    await this.#carryOut(OSD, osd, { status: { ceph }, commands });
  }

  async #strangersIn(pool: Pool, survey: Survey): Promise<string[] | undefined> {
    const have = poolIn(pool, survey);
    if (!have || isAbandoned(pool)) return [];
    // The listing would hang, and hold up each round.
    if (survey.groups?.some((group) => group.pgid.startsWith(`${have.pool}.`) && !isServed(group))) return undefined;
    try {
      const images: string[] = JSON.parse(
        await this.#world.ceph.rbd(["ls", "--format=json", have.pool_name], { deadline: seconds(10) }),
      );
      return images.filter((name) => !/^image-[0-9a-f-]{36}-[0-9a-f]{16}$/.test(name));
    } catch {
      return undefined;
    }
  }

  /** False where the object has changed meanwhile, so that the plan may be out of date. */
  async #record<T extends Reconciled>(kind: Kind<T>, object: T, status: Partial<T["status"]>): Promise<boolean> {
    const next: T = JSON.parse(JSON.stringify({ ...object, status: { ...object.status, ...status } }));
    if (isDeepStrictEqual(next.status, object.status)) return true;
    try {
      await this.#mirror.updateStatus(kind, next);
      return true;
    } catch (error) {
      if (!isApiError(error, "Conflict", "NotFound")) throw error;
      this.#acted = true;
      return false;
    }
  }

  async #carryOut<T extends Reconciled>(kind: Kind<T>, object: T, plan: Plan<Partial<T["status"]>>): Promise<boolean> {
    const { uid, name } = object.metadata;
    if (!(await this.#record(kind, object, plan.status))) return false;
    try {
      await this.#send(plan.commands);
      this.#refusals.delete(uid);
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      if (this.#refusals.get(uid) !== error.message) this.#world.log.warn(`${kind.kind} ${name}: ${error.message}`);
      this.#refusals.set(uid, error.message);
    }
    return true;
  }

  async #send(commands: Command[]): Promise<void> {
    for (const command of commands) await this.#rados.send(command);
    this.#acted ||= commands.length > 0;
  }
}
