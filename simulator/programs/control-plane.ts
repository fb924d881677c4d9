import { Registry } from "prom-client";
import { createApi } from "../../apiserver/api.ts";
import { controllers } from "../../controllers/all.ts";
import { coordinators } from "../../controllers/cluster/coordinators.ts";
import { primaryLease } from "../../resources/cluster.ts";
import { LEASE_HEADER } from "../../resources/core/lease.ts";
import { Client } from "../../runtime/client.ts";
import * as identities from "../../runtime/identities.ts";
import { campaign } from "../../runtime/leader-election.ts";
import { mirrorFor, runReconcilers } from "../../runtime/reconcile-loop.ts";
import { httpsUrl } from "../../runtime/transport.ts";
import type { Process } from "../engine/process.ts";
import { servedBy } from "../engine/request-listener.ts";
import { API_PORT, type Site } from "../site.ts";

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
    auditLog: "/tmp/simr/audit",
    newUid: () => dice.uuid(),
  });
  site.web.listen(process, API_PORT, servedBy(api.answer));
  await api.start();
  const dial = site.web.dialer(process, identities.controllers);
  const server = httpsUrl(machine.address, API_PORT);
  await campaign(
    {
      ...world,
      signal: process.signal,
      client: new Client(dial({ server })),
      lease: primaryLease,
      candidate: machine.name,
      unique: () => dice.uuid(),
    },
    async ({ signal, fence }) => {
      const client = new Client(dial({ server, headers: { [LEASE_HEADER]: fence } }));
      const reconcilers = [...controllers(), coordinators(machine.name, undefined)];
      const mirror = mirrorFor(reconcilers, { ...world, client });
      await runReconcilers(reconcilers, { ...world, mirror, component: "controllers", signal, extras: {} });
      client.close();
    },
  );
}
