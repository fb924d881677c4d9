import { chmod, mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { Resource } from "../resources/definition/metadata.ts";
import type { Role } from "../resources/node.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { ApiError } from "../runtime/api-error.ts";
import { Client } from "../runtime/client.ts";
import type { Clock } from "../runtime/clock.ts";
import { readText, writeAtomically } from "../runtime/files.ts";
import type { TlsFiles } from "../runtime/identities.ts";
import { instancesByVm } from "../runtime/indexes.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import type { Mirror } from "../runtime/mirror.ts";
import { run } from "../runtime/process.ts";
import { mirrorFor, runReconcilers } from "../runtime/reconcile-loop.ts";
import type { Reconciler } from "../runtime/reconciler.ts";
import type { Connection } from "../runtime/transport.ts";
import { names } from "./addresses/names.ts";
import { CephClient } from "./ceph/client.ts";
import { openCeph } from "./ceph/index.ts";
import { cloudInit } from "./cloud-init/index.ts";
import { domains } from "./domains/domains.ts";
import { logFile } from "./domains/setting.ts";
import { firewalls } from "./firewall/firewalls.ts";
import { Guard } from "./firewall/guard.ts";
import { healthChecks } from "./health/index.ts";
import type { Host } from "./host.ts";
import { connectLibvirt } from "./libvirt/driver.ts";
import { arrivalRoutes } from "./migration/arrivals.ts";
import { passageBySockets } from "./migration/passage.ts";
import { networkReconcilers } from "./networks/index.ts";
import { Segments } from "./networks/segments.ts";
import { eviction } from "./node/eviction.ts";
import { Findings } from "./node/findings.ts";
import { whileFollowing } from "./node/following.ts";
import { ownNode } from "./node/own-node.ts";
import { filesOnDisk } from "./own-files.ts";
import { Passes } from "./passes.ts";
import { openSandboxes } from "./sandboxes/index.ts";
import { selectionsOf } from "./selections.ts";
import { Copies } from "./snapshots/copies.ts";
import { bulkLane } from "./snapshots/files.ts";
import { contentRoutes, partRoutes } from "./snapshots/routes.ts";
import { snapshots } from "./snapshots/snapshots.ts";
import { Stillness } from "./snapshots/stillness.ts";
import { benchmarkRoutes } from "./storage/benchmark.ts";
import { captures } from "./storage/captures.ts";
import { Downloads } from "./storage/downloads.ts";
import { Drivers } from "./storage/drivers.ts";
import { ImageStore } from "./storage/image-store.ts";
import { images, receiveUpload, sendCopy } from "./storage/images.ts";
import { importedImages } from "./storage/imported-images.ts";
import { pools } from "./storage/pools.ts";
import { volumes } from "./storage/volumes.ts";
import { portForward } from "./streams/port-forward.ts";
import { startStreams } from "./streams/server.ts";
import { exportUsage } from "./usage/metrics.ts";
import { usageRoutes } from "./usage/routes.ts";
import { Sampler } from "./usage/sampler.ts";

export interface AgentOptions {
  /** The API server, and the agent's own certificate, with which it also serves its streams. */
  connection: Connection & TlsFiles;
  nodeName: string;
  role: Role;
  /** Where the API server reaches this node. */
  address: string;
  /** For images, pools, networks and serial logs. */
  dir: string;
  libvirtSocket: string;
  /** Is called once a second while the agent follows the API. A node whose agent does not is not Ready. */
  following(): void;
  clock: Clock;
  log: Log;
  metrics: Metrics;
  signal: AbortSignal;
}

/** Makes this node match the objects bound to it, until `signal` aborts. Guests and networks stay when it ends. */
export async function runAgent(options: AgentOptions): Promise<void> {
  const { connection, nodeName, address, dir, libvirtSocket, clock, log, metrics, signal } = options;
  const client = new Client(connection);
  const libvirt = connectLibvirt({ socket: libvirtSocket, clock, log });
  // QEMU runs as a user of its own, and must get through to the pools.
  await mkdir(dir, { recursive: true });
  await chmod(dir, 0o711);
  const store = await ImageStore.open(join(dir, "images"));
  const tls = { ca: connection.ca, cert: connection.cert, key: connection.key };
  const downloads = new Downloads({ images: store, tls, clock, signal });
  const ceph = new CephClient(run);
  const findings = new Findings();
  const host: Host = {
    nodeName,
    address,
    dir,
    tls,
    files: filesOnDisk,
    passage: passageBySockets(libvirtSocket, tls),
    libvirt,
    run,
    ceph,
    drivers: new Drivers({ dir, run, ceph, libvirt, clock, log, signal }),
    stillness: await Stillness.open({ dir, libvirt, clock, log, signal }),
    copies: await Copies.open(dir, signal),
    bulk: bulkLane(clock),
    images: store,
    downloads,
    guard: new Guard(run),
    findings,
    domainPasses: new Passes(),
    segments: new Segments(findings),
  };
  const world = { client, clock, log, metrics, signal };

  const storage = await openCeph(host, world);
  const sandboxes = openSandboxes(host, world, (): Mirror => mirror);
  const reconcilers: Reconciler<Resource, Host>[] = [
    ...storage.reconcilers,
    domains(),
    eviction,
    firewalls(),
    cloudInit(host),
    volumes,
    snapshots(signal),
    images,
    captures(signal),
    importedImages,
    pools,
    healthChecks(),
    ...(options.role === "Coordinator" ? [names(nodeName)] : []),
    ...networkReconcilers(),
    ...sandboxes.reconcilers,
  ];
  const mirror = mirrorFor(reconcilers, world, selectionsOf(nodeName));

  const sampler = new Sampler({ libvirt, instances: () => mirror.all(VirtualMachineInstance), clock, log });
  exportUsage(sampler, metrics);
  const arrivals = arrivalRoutes(mirror, { ...host, clock });
  const content = { ...host, mirror, clock, signal };
  // On the port that its Node still names, an agent that has started again can be reached at once.
  const portFile = join(dir, "port");
  const lastPort = Number.parseInt((await readText(portFile)) ?? "", 10) % 2 ** 16 || undefined;
  const streams = await startStreams({
    ...world,
    address,
    port: lastPort,
    tls,
    peers: {
      ...arrivals,
      requests: {
        ...arrivals.requests,
        ...partRoutes(content),
        "GET images/copy": (call) => sendCopy(call, mirror, store),
      },
    },
    routes: { ...contentRoutes(content), ...benchmarkRoutes(mirror, host), ...usageRoutes(sampler) },
    webSockets: { ...sandboxes.webSockets, "GET virtualmachines/portforward": portForward(mirror, run) },
    libvirt,
    guestOf(uid) {
      const [instance] = mirror.lookup(instancesByVm, uid);
      if (instance)
        return {
          name: instance.spec.virtualMachine.name,
          uuid: instance.spec.uuid,
          logFile: logFile(dir, instance.spec.uuid),
        };
      if (mirror.informer(VirtualMachineInstance).synced) return undefined;
      throw new ApiError(503, "ServiceUnavailable", `the agent of ${nodeName} is catching up; try again`);
    },
    receiveImage: (uid, body) => receiveUpload(uid, body, mirror, store),
  });

  // A full disk must not keep the agent from starting.
  if (streams.port !== lastPort) await writeAtomically(portFile, `${streams.port}\n`).catch(() => {});

  signal.addEventListener("abort", () => libvirt.close(), { once: true });
  await Promise.all([
    whileFollowing(mirror, options.following, world),
    storage.run(mirror),
    sampler.run(signal),
    runReconcilers([...reconcilers, ownNode({ address, port: streams.port })], {
      ...world,
      mirror,
      component: "agent",
      extras: host,
    }),
  ]);
  await streams.close();
  libvirt.close();
  client.close();
}
