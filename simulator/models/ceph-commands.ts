import { type Command, type Monitors, NoAnswer, Refused } from "../../agent/ceph/rados.ts";
import { surveySample } from "../../agent/ceph/samples.ts";
import { OSD } from "../../resources/osd.ts";
import { seconds } from "../../runtime/clock.ts";
import type { Process } from "../engine/process.ts";
import { EPOCH } from "../engine/process.ts";
import type { Records } from "../records.ts";
import type { Ceph } from "./ceph.ts";

export const FSID = "00000000-0000-4000-8000-00000000ce9b";
/** The one Pool that this Ceph can have. */
export const CEPH_POOL = "fast";
export const osdName = (id: number) => `osd-${id}`;
const DEADLINE = seconds(12);
const OSD_DEADLINE = seconds(4);

/** What changes nothing that is modelled. */
const ACCEPTED = ["config assimilate-conf", "config set", "auth import", "auth rm"];

/** Ceph's answers. What has no bearing on fencing is that of a healthy cluster. */
export function cephCommands(ceph: Ceph, records: Records): (command: Command) => unknown {
  const sample = surveySample(ceph.osds.length);
  const mons = ceph.monitors.map(({ name, address }) => ({
    name,
    public_addrs: { addrvec: [{ addr: `${address}:3300` }] },
  }));
  const hostFlags = new Map<string, string[]>();
  const answers: Record<string, (command: Command) => unknown> = {
    quorum_status: () => ({
      quorum_names: ceph.monitors.filter((one) => ceph.hears(one)).map(({ name }) => name),
      monmap: { fsid: FSID, mons },
    }),
    status: ({ to }) => (typeof to === "number" ? { newest_map: ceph.osds[to]?.map.epoch } : sample.status),
    get_latest_osdmap: ({ to }) => ceph.hurry(Number(to)),
    "osd blocklist"({ blocklistop, addr, expire }) {
      if (Number.isInteger(expire)) throw new Refused("ceph osd blocklist: expire needs a fraction");
      const address = `${addr}`.replace(/:0\/0$/, "");
      if (blocklistop === "add") ceph.block(address, seconds(Number(expire ?? 3600)));
      else ceph.unblock(address);
    },
    "osd down"({ ids }) {
      for (const id of ids as string[]) ceph.markDown(Number(id));
    },
    "osd dump": () => ({
      ...sample.map,
      epoch: ceph.map.epoch,
      crush_node_flags: Object.fromEntries(hostFlags),
      osds: sample.map.osds.map((one) => ({
        ...one,
        uuid: records.get(OSD, { name: osdName(one.osd) })?.metadata.uid,
        up: Number(!ceph.map.down.has(one.osd)),
      })),
      blocklist: Object.fromEntries(
        [...ceph.map.blocklist].map(([address, until]) => [`${address}:0/0`, new Date(EPOCH + until).toISOString()]),
      ),
      pools: sample.map.pools.filter(({ pool_name }) => ceph.pools.has(pool_name)),
    }),
    "osd tree": () => ({ nodes: sample.tree }),
    "osd crush rule dump": () => sample.rules,
    df: () => sample.usage,
    "pg dump": () => ({ pg_ready: true, pg_stats: sample.groups }),
    "osd df": () => ({ nodes: [] }),
    "config dump": () => [],
    "auth ls": () => ({ auth_dump: [] }),
    "osd pool create": ({ pool }) => void ceph.pools.add(`${pool}`),
    "osd set-group": ({ who }) => void hostFlags.set(`${who}`, ["noout"]),
    "osd unset-group": ({ who }) => void hostFlags.delete(`${who}`),
  };
  return (command) => {
    const answer = answers[command.prefix];
    if (answer || ACCEPTED.includes(command.prefix)) return answer?.(command);
    throw new Error(`ceph ${command.prefix} has no model`);
  };
}

/** One process's connection. A command waits for a quorum, and may be carried out though its answer is lost. */
export function monitorsOf(process: Process, ceph: Ceph, answer: (command: Command) => unknown): Monitors {
  const { world, machine } = process;
  const { time, dice } = world;
  let connection = {};
  return {
    send: (command) =>
      new Promise((resolve, reject) => {
        if (["osd blocklist", "osd down"].includes(command.prefix)) process.step();
        const sentOn = connection;
        const osd = typeof command.to === "number" ? ceph.osds[command.to] : undefined;
        const cancel = process.clock.after(osd ? OSD_DEADLINE : DEADLINE, () => {
          connection = {};
          reject(new NoAnswer(osd ? `osd.${osd.id} does not answer` : "no quorum of Ceph's monitors answers"));
        });
        const reply = (outcome: () => void) => {
          if (process.replyLoss > 0 && dice.chance(process.replyLoss / 8)) return;
          process.post(dice.between(1, 4), () => {
            cancel();
            outcome();
          });
        };
        const attempt = () => {
          if (sentOn !== connection || !process.alive) return;
          if (!(osd ? ceph.reaches(machine, osd) : ceph.hears(machine))) return void time.after(500, attempt);
          try {
            const text = JSON.stringify(answer(command)) ?? "";
            reply(() => resolve(text));
          } catch (error) {
            if (error instanceof Refused) reply(() => reject(error));
            else world.fail("Crash", `${error}`);
          }
        };
        time.after(dice.between(0, 2), attempt);
      }),
    close() {
      connection = {};
    },
  };
}
