import { systemClock } from "../runtime/clock.ts";
import type { DataDir } from "./data-dir.ts";
import { askAsMember } from "./membership/client.ts";
import { agentLeaf, leavesOf, memberIdOf } from "./pki/certificates.ts";
import { createSecrets, ensureCertificates, ensureKey, hasFit, readMasterKey, saveFile } from "./pki/store.ts";

/** A process of its own, because the X.509 library would stay in the supervisor's memory for good. */
export async function renewCertificates(dir: DataDir): Promise<void> {
  const settings = await dir.settings();
  const now = systemClock.now();
  const holder = { ...settings, memberId: memberIdOf(await ensureKey(dir.pki, "agent")) };
  if (settings.role === "Hypervisor") {
    if (await hasFit(dir.pki, "agent", agentLeaf(holder), now)) return;
    return saveFile(dir.pki, "agent.crt", (await askAsMember(dir, settings.nodeName, "renew")).cert);
  }
  if (!(await dir.owner()) && !(await dir.hasData())) await createSecrets(dir.pki, now);
  await readMasterKey(dir.pki);
  await ensureCertificates(dir.pki, leavesOf(holder), now);
}
