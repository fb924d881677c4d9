import { createInterface } from "node:readline";
import { pipeline } from "node:stream/promises";
import { keyOf, type Reference } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/client.ts";
import { messageOf } from "../../runtime/errors.ts";
import { IMAGE_BUILD_PREFIX } from "../arguments.ts";
import type { Session } from "../session.ts";
import { type Picking, VMS } from "../subjects.ts";

type Flags = Picking & { follow?: boolean; tail?: number };

const MOST_FOLLOWED = 50;

export async function run(session: Session, names: string[], flags: Flags) {
  const { client, namespace } = session;
  const [name = "", more] = names;
  if (IMAGE_BUILD_PREFIX.test(name) && !more) {
    const { printBuildLog } = await import("../build-log.ts");
    return printBuildLog(client, name.replace(IMAGE_BUILD_PREFIX, ""), flags);
  }
  if (more || flags.selector) return printSeveral(session, names, flags);
  await pipeline(await open(session, { name, namespace }, flags), process.stdout, { end: false }).catch((error) => {
    throw new Error(`${name}: ${brokeOff(error)}`);
  });
}

const brokeOff = (error: unknown) =>
  `the log broke off (${messageOf(error)}). Its node or the API server may have restarted`;

const open = ({ client }: Session, vm: Reference, { follow, tail }: Flags) =>
  client.send({
    method: "GET",
    path: pathOf(VirtualMachine, vm, "log"),
    query: { follow, tailLines: tail === -1 ? undefined : tail },
    // A guest may have nothing to say for days, and a pager may stop reading for as long.
    patience: 0,
  });

/** Each line begins with its VM. As with `kubectl logs -l`, there are ten of each unless --tail says otherwise. */
async function printSeveral(session: Session, names: string[], flags: Flags): Promise<void> {
  const vms = await (await import("../acting.ts")).picked(session, VMS, names, flags);
  if (flags.follow && vms.length > MOST_FOLLOWED)
    throw new Error(`that is ${vms.length} VMs, and -f follows at most ${MOST_FOLLOWED}. Pick fewer`);
  async function print(vm: Reference) {
    const label = flags.allNamespaces ? keyOf(vm) : vm.name;
    try {
      const input = await open(session, vm, { tail: 10, ...flags });
      for await (const line of createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY }))
        console.log(`[${label}] ${line}`);
    } catch (error) {
      console.error(`error: ${label}: ${messageOf(error)}`);
      process.exitCode = 1;
    }
  }
  if (flags.follow) await Promise.all(vms.map(print));
  else for (const vm of vms) await print(vm);
}
