import { isDeepStrictEqual } from "node:util";
import type { Run, RunOptions } from "../../runtime/process.ts";

/** What this node needs to use Ceph's block devices. */
export interface CephAccess {
  fsid: string;
  /** All of them. Without a port, a client tries Ceph's two usual ones. */
  monitors: { address: string; port?: number | undefined }[];
  /** Without "client.", as libvirt and `--id` take it. */
  user: string;
  /** In base64. It belongs on no command line and in no log. */
  key: string;
  /** Names the monitors and the keyring. Only root can read the keyring. */
  confFile: string;
}

/** This node as a client of Ceph. */
export class CephClient {
  readonly #run: Run;
  readonly #listeners: (() => void)[] = [];
  #access: CephAccess | undefined;

  constructor(run: Run) {
    this.#run = run;
  }

  /** Undefined until the cluster has Ceph, and this node has its key. */
  access(): CephAccess | undefined {
    return this.#access;
  }

  /** Tells when access comes or goes, and when the monitors or the key change. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Call it once the files that `access` names are written. */
  grant(access: CephAccess | undefined): void {
    if (isDeepStrictEqual(access, this.#access)) return;
    this.#access = access;
    for (const listener of this.#listeners) listener();
  }

  /** Runs `rbd` as this node. Its exit code is an errno, and null at the deadline, which says nothing of its work. */
  async rbd(args: readonly string[], options?: RunOptions): Promise<string> {
    if (!this.#access) throw new Error("this node has no access to Ceph yet. See: kubectl describe cluster");
    return this.#run("rbd", ["--conf", this.#access.confFile, "--id", this.#access.user, ...args], options);
  }
}
