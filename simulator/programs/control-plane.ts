import { Registry } from "prom-client";
import { createApi } from "../../apiserver/api.ts";
import { runControllers } from "../../controllers/index.ts";
import { controllers } from "../../runtime/identities.ts";
import { httpsUrl } from "../../runtime/transport.ts";
import type { Process } from "../engine/process.ts";
import { servedBy } from "../engine/request-listener.ts";
import { bmcsOf } from "../models/bmc.ts";
import { API_PORT, type Site } from "../site.ts";
import { withoutEvents } from "./without-events.ts";

const MASTER_KEY = Buffer.alloc(32);

/** The API server and the controllers of one coordinator. */
export async function controlPlane(process: Process, site: Site): Promise<void> {
  const { machine, clock, log } = process;
  const { dice } = site.world;
  const world = { clock, log, metrics: new Registry() };
  const api = createApi({
    ...world,
    store: site.etcd.storeOf(process),
    tls: { ca: "", cert: "", key: "" },
    masterKey: MASTER_KEY,
    auditFile: { append() {}, close() {} },
    newUid: () => dice.uuid(),
  });
  site.web.listen(process, API_PORT, servedBy(api.answer));
  await api.start();
  const addresses = { hold: async () => "", release: async () => {} };
  const connection = { server: httpsUrl(machine.address, API_PORT) };
  await runControllers(
    { ...world, connection, nodeName: machine.name, roster: undefined, addresses, signal: process.signal },
    {
      dial: withoutEvents(site.web.dialer(process, controllers)),
      knock: (endpoint) => site.web.knock(process, endpoint),
      bmcs: bmcsOf(
        process,
        site.servers.map(({ bmc }) => bmc),
      ),
      unique: () => dice.uuid(),
    },
  );
}
