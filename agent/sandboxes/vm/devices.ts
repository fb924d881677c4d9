// What the domain of a sandbox has that others lack.
import { isSandboxVm, SANDBOX_MACHINE } from "../../../resources/sandbox-machine.ts";
import type { VirtualMachineInstance } from "../../../resources/virtual-machine-instance.ts";
import type { Device } from "../../domains/render.ts";

/** How many commands run at once. Each takes three ports, and each port half a Mi of a Linux guest's memory. */
export const SLOTS = 6;
const STREAMS = ["in", "out", "err"] as const;

/** Each such card is alone on its link, so all can be alike. */
export const CARD_MAC = "52:54:03:00:00:02";

/** The SandboxMachine that an instance is the run of. */
export const machineNameOf = (instance: VirtualMachineInstance): string | undefined =>
  isSandboxVm(instance) ? instance.metadata.labels?.[SANDBOX_MACHINE] : undefined;

export const tapOf = ({ spec }: VirtualMachineInstance): string => `sbx${spec.uuid.replaceAll("-", "").slice(0, 12)}`;

/** The virtio-serial ports of a command's three streams. Port 0 is for consoles, and 1 is the guest agent's. */
export const portsOf = (slot: number) =>
  STREAMS.map((stream, at) => ({ name: `dev.skerry.exec.${slot}.${stream}`, number: 2 + slot * STREAMS.length + at }));

export function sandboxChannels(instance: VirtualMachineInstance): object[] {
  const slots = Array.from({ length: machineNameOf(instance) ? SLOTS : 0 }, (_, slot) => portsOf(slot));
  return slots.flat().map(({ name, number }) => ({
    "@type": "unix",
    target: { "@type": "virtio", "@name": name },
    address: { "@type": "virtio-serial", "@controller": 0, "@bus": 0, "@port": number },
  }));
}

/** The card that leads to the proxy. Its tap is on no bridge, and the driver takes it out of the node's namespace. */
export function sandboxCards(instance: VirtualMachineInstance): Device[] {
  if (!machineNameOf(instance)) return [];
  const card = {
    "@type": "ethernet",
    mac: { "@address": CARD_MAC },
    target: { "@dev": tapOf(instance) },
    model: { "@type": "virtio" },
    link: { "@state": "up" },
    rom: { "@enabled": "no" },
  };
  return [{ id: CARD_MAC, kind: "interface", backing: undefined, element: { interface: card } }];
}
