import type { Verdict } from "../../resources/definition/conditions.ts";
import type { Image } from "../../resources/image.ts";
import type { Volume } from "../../resources/volume.ts";

/** The data of a Volume. */
export interface Disk {
  /** A file, or POOL/IMAGE in Ceph. */
  path: string;
  /** Its size as a guest sees it. */
  bytes: number;
  /** What it takes of its pool, where that is known. */
  used?: number | undefined;
}

/** What any pool can put into a new disk. `bytes` is the size that it needs, in whole Mi. */
export type Content =
  | { of: "zeros"; bytes: number }
  | { of: "firmware"; file: string }
  | { of: "image"; image: Image; file: string; bytes: number };

/**
 * One Pool, as one node reaches it. Each call has a deadline, and may be cut off anywhere and made again. In a pool that
 * all nodes reach, it may also be made late by a node that no longer looks after the Volume.
 */
export interface PoolDriver {
  /** Makes a whole disk, which may have yet to grow, or says what that waits for. It counts once the status has its path. */
  make(volume: Volume, content: Content): Promise<Disk | Verdict>;
  /** Undefined only on the pool's own word that there is no such disk. Silence throws. */
  find(path: string): Promise<Disk | undefined>;
  /** Leaves a disk that is as large already. A guest on this node may have it open. */
  grow(path: string, bytes: number): Promise<void>;
  /** Destroys the Volume's disk, and all that attempts to make it have left. Says why not, while it is in use. */
  remove(volume: Volume): Promise<Verdict | undefined>;
}
