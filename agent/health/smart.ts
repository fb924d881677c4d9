import { basename, join } from "node:path";
import { type Static, Type } from "@sinclair/typebox";
import { Value } from "@sinclair/typebox/value";
import { failing, type Reading, unknown, warning } from "../../resources/health.ts";
import { exists } from "../../runtime/files.ts";
import { listDisks } from "../ceph/disks.ts";
import { type Probe, worstOf } from "./probe.ts";
import { didNotStart } from "./program.ts";

const partly = <P extends Parameters<typeof Type.Object>[0]>(fields: P) => Type.Partial(Type.Object(fields));

const attribute = Type.Object({
  id: Type.Number(),
  name: Type.String(),
  when_failed: Type.Optional(Type.String()),
  raw: Type.Object({ value: Type.Number() }),
});

/** What is read of `smartctl --json`. */
const report = partly({
  smartctl: partly({ messages: Type.Array(Type.Object({ string: Type.String() })) }),
  smart_status: Type.Object({ passed: Type.Boolean() }),
  ata_smart_attributes: partly({ table: Type.Array(attribute) }),
  nvme_smart_health_information_log: partly({ media_errors: Type.Number(), percentage_used: Type.Number() }),
  scsi_grown_defect_list: Type.Number(),
});

/** Reallocated, reported uncorrectable, pending, and offline uncorrectable. Other raw values are the vendor's own. */
const BAD_SECTORS = [5, 187, 197, 198];
const WORN_PERCENT = 90;

function parse(json: string): Static<typeof report> | undefined {
  try {
    const parsed: unknown = JSON.parse(json);
    return Value.Check(report, parsed) ? parsed : undefined;
  } catch {
    return undefined;
  }
}

/** Undefined for a disk that is well. */
export function readSmart(disk: string, json: string): Reading | undefined {
  const found = parse(json);
  if (!found) return unknown(`${disk}: smartctl's answer is not the JSON of version 7`);
  const { smart_status: status, nvme_smart_health_information_log: nvme } = found;
  const attributes = found.ata_smart_attributes?.table ?? [];
  if (status?.passed === false || attributes.some(({ when_failed }) => when_failed === "now")) {
    return failing(`${disk} says that it is failing; replace it`);
  }
  const signs = [
    ...attributes.filter(({ id, raw }) => BAD_SECTORS.includes(id) && raw.value > 0).map(({ name }) => name),
    ...(nvme?.media_errors ? ["media errors"] : []),
    ...((nvme?.percentage_used ?? 0) >= WORN_PERCENT ? [`${WORN_PERCENT}% of its endurance used`] : []),
    ...(found.scsi_grown_defect_list ? ["grown defects"] : []),
  ];
  if (signs.length > 0) return warning(`${disk} shows wear: ${signs.join(", ")}`);
  return status ? undefined : unknown(`${disk}: ${found.smartctl?.messages?.[0]?.string ?? "it has no SMART"}`);
}

/** Loop devices, software RAID and virtio disks have no SMART. */
export async function physicalDisks(): Promise<string[]> {
  const paths = [];
  for (const { path, sysfs } of await listDisks()) {
    if (sysfs && !/\/x?vd[a-z]+$/.test(sysfs) && (await exists(join(sysfs, "device")))) paths.push(path);
  }
  return paths;
}

export const smart =
  (disks: () => Promise<string[]>, smartctl = "smartctl"): Probe =>
  async ({ execute }) => {
    const paths = await disks();
    if (paths.length === 0) return unknown("no physical disk has a link in /dev/disk");
    const readings = [];
    for (const path of paths) {
      // Its exit code is a mask of findings, which the JSON has too. A disk that sleeps is not woken.
      const ending = await execute([smartctl, "--json", "--health", "--attributes", "--nocheck=standby", path]);
      if (didNotStart(ending)) return unknown("smartctl is not installed. Try: sudo apt-get install smartmontools");
      readings.push(readSmart(basename(path), ending.stdout));
    }
    return worstOf(readings, "every disk says that it is well");
  };
