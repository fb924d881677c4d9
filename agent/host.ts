import type { TlsFiles } from "../runtime/identities.ts";
import type { Run } from "../runtime/process.ts";
import type { CephClient } from "./ceph/client.ts";
import type { Guard } from "./firewall/guard.ts";
import type { Lane } from "./lane.ts";
import type { Libvirt } from "./libvirt/libvirt.ts";
import type { Passage } from "./migration/passage.ts";
import type { Segments } from "./networks/segments.ts";
import type { Findings } from "./node/findings.ts";
import type { OwnFiles } from "./own-files.ts";
import type { Passes } from "./passes.ts";
import type { Copies } from "./snapshots/copies.ts";
import type { Stillness } from "./snapshots/stillness.ts";
import type { Downloads } from "./storage/downloads.ts";
import type { Drivers } from "./storage/drivers.ts";
import type { ImageStore } from "./storage/image-store.ts";

/** What the agent's reconcilers need beyond the common context. */
export interface Host {
  nodeName: string;
  /** Where the other nodes reach this one. */
  address: string;
  /** Where the agent keeps its files. */
  dir: string;
  /** The node's own certificate, for calling other agents. */
  tls: TlsFiles;
  files: OwnFiles;
  passage: Passage;
  libvirt: Libvirt;
  run: Run;
  ceph: CephClient;
  drivers: Drivers;
  stillness: Stillness;
  copies: Copies;
  /** For work that goes through all of a disk. */
  bulk: Lane;
  images: ImageStore;
  downloads: Downloads;
  findings: Findings;
  /** All that may start or resume a guest. */
  domainPasses: Passes;
  guard: Guard;
  segments: Segments;
}
