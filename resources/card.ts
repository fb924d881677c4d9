import { choice, group, optional, size } from "./definition/fields.ts";

/** What a VirtualMachine declares of a network card, and its instances carry on unchanged. */
export const cardSettings = {
  model: optional(
    choice("What the guest sees. Left out: virtio. Only that and e1000e can be plugged into a running guest.", [
      "virtio",
      "e1000e",
      "e1000",
      "rtl8139",
    ]),
  ),
  limits: optional(
    group("The most that a guest may send, and as much receive. A change applies at once.", {
      bandwidth: size("Bytes in a second, such as 100Mi."),
    }),
  ),
};
