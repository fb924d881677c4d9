import { sandboxMachines } from "./machines.ts";
import { sandboxQueue } from "./queue.ts";
import { sandboxes } from "./sandboxes.ts";

export const sandboxControllers = (unique: () => string) => [sandboxQueue(unique), sandboxes, sandboxMachines];
