import { join } from "node:path";

/** It is the same on every node, and short enough for a socket's name. A reboot empties it. */
export const TPM_FOLDERS = "/run/skerry-tpm";

/** Where QEMU finds the TPM of the instance with that uid. */
export const tpmSocket = (uid: string): string => join(TPM_FOLDERS, uid, "swtpm", "socket");
