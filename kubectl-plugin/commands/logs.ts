import { pipeline } from "node:stream/promises";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/client.ts";
import { messageOf } from "../../runtime/errors.ts";
import { IMAGE_BUILD_PREFIX } from "../arguments.ts";
import type { Session } from "../session.ts";

export async function run({ client, namespace }: Session, name: string, flags: { follow?: boolean; tail?: number }) {
  if (IMAGE_BUILD_PREFIX.test(name)) {
    const { printBuildLog } = await import("../build-log.ts");
    return printBuildLog(client, name.replace(IMAGE_BUILD_PREFIX, ""), flags);
  }
  const log = await client.send({
    method: "GET",
    path: pathOf(VirtualMachine, { name, namespace }, "log"),
    query: { follow: flags.follow, tailLines: flags.tail === -1 ? undefined : flags.tail },
    // A guest may have nothing to say for days, and a pager may stop reading for as long.
    patience: 0,
  });
  await pipeline(log, process.stdout, { end: false }).catch((error: unknown) => {
    throw new Error(`${name}: the log broke off (${messageOf(error)}). Its node or the API server may have restarted`);
  });
}
