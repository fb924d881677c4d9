import { connect, type Server, type Socket } from "node:net";
import { systemClock as clock, seconds, sleep } from "../runtime/clock.ts";
import { followReadyServer } from "../runtime/failover.ts";
import { loadKubeconfig } from "../runtime/kubeconfig.ts";
import { createLog } from "../runtime/log.ts";
import { httpsUrl, type Route } from "../runtime/transport.ts";
import { API_PORT, type Lab } from "./lab.ts";

/** In the hub: passes each connection from outside to a coordinator that is ready. */
export async function runGateway(lab: Lab, outside: Server): Promise<void> {
  const servers = (await lab.nodes()).map(({ address }) => httpsUrl(address, API_PORT));
  let route = (): Route => ({ server: `${servers[0]}` });
  outside.on("connection", (caller) => forward(caller.setNoDelay(), () => route()));

  for (; ; await sleep(clock, 100)) {
    const path = await lab.innerKubeconfig();
    const connection = path && (await loadKubeconfig({ path }).catch(() => undefined));
    if (!connection) continue;
    const world = { clock, log: createLog("hub"), signal: new AbortController().signal };
    route = followReadyServer({ ...world, connection, servers: async () => servers, interval: 500 });
    return;
  }
}

function forward(caller: Socket, route: () => Route): void {
  const { server, abandoned } = route();
  const api = connect({ host: new URL(server).hostname, port: API_PORT, noDelay: true });
  const hangUp = () => {
    caller.destroy();
    api.destroy();
  };
  // A caller that has not got through yet need not learn that the coordinator is gone.
  const moveOn = () => {
    if (!api.connecting) return hangUp();
    api.destroy();
    forward(caller, route);
  };
  abandoned?.addEventListener("abort", moveOn);
  const cancel = clock.after(seconds(10), hangUp);
  caller.on("error", hangUp).once("close", hangUp);
  api.on("error", hangUp).once("close", () => {
    cancel();
    abandoned?.removeEventListener("abort", moveOn);
  });
  api.once("connect", () => {
    cancel();
    caller.pipe(api).pipe(caller);
  });
}
