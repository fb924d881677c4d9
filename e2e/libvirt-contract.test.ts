// The simulator's model of libvirt passes the same tests.
import { onTestFinished } from "vitest";
import { connectLibvirt } from "../agent/libvirt/driver.ts";
import { Lab } from "../lab/lab.ts";
import { systemClock as clock } from "../runtime/clock.ts";
import { createLog } from "../runtime/log.ts";
import { recordedPid } from "../runtime/process-record.ts";
import { sharedLab } from "./support/lab.ts";
import { CONTRACT_DOMAINS, libvirtContract } from "./support/libvirt-contract.ts";

libvirtContract(async () => {
  const lab = await sharedLab();
  const root = `/proc/${await recordedPid((await new Lab(lab.dir).node(lab.name)).record)}/root`;
  const libvirt = connectLibvirt({
    socket: `${root}/run/libvirt/libvirt-sock`,
    clock,
    log: createLog("test", "error"),
  });
  onTestFinished(async () => {
    for (const { uuid, name } of await libvirt.list()) {
      const domain = name.startsWith(CONTRACT_DOMAINS) ? await libvirt.find(uuid) : undefined;
      if (domain && domain.state !== "ShutOff") await libvirt.powerOff(uuid);
      if (domain?.persistent) await libvirt.undefine(uuid);
    }
    libvirt.close();
  });
  return { libvirt, clock, killDaemon: () => lab.exec("sh", "-c", "kill -KILL $(cat /run/libvirtd.pid)") };
});
