import { systemClock } from "../runtime/clock.ts";
import type { DataDir } from "./data-dir.ts";
import { leavesOf } from "./pki/certificates.ts";
import { ensureMasterKey } from "./pki/master-key.ts";
import { ensureCertificates } from "./pki/store.ts";

/** A process of its own, because the X.509 library would stay in the supervisor's memory for good. */
export async function renewCertificates(dir: DataDir): Promise<void> {
  const { nodeName, address } = await dir.settings();
  await ensureCertificates(dir.pki, leavesOf(nodeName, address), systemClock.now());
  await ensureMasterKey(dir.pki);
}
