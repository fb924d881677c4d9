import type { Static, TObject } from "@sinclair/typebox";
import { choice, formatted, group, integer, optional, size, text } from "./definition/fields.ts";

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
type Settings = Static<TObject<typeof cardSettings>>;

/** In the one form in which two that mean the same are equal. */
export const settingsOf = ({ model, limits }: Settings): Settings => ({
  ...(model && model !== "virtio" && { model }),
  ...(limits && { limits }),
});

export const functionFields = {
  pci: text("Its PCI address.", { pattern: "^[0-9a-f]{4,8}:[0-9a-f]{2}:[0-9a-f]{2}\\.[0-7]$" }),
  link: optional(formatted("link", "Its interface on the node, for a macvtap.")),
};

export const virtualFunction = optional(
  group("On an SRIOV Network, what it has booked. Without a link it is a host device.", {
    ...functionFields,
    vlan: optional(integer("Its VLAN.", { minimum: 1, maximum: 4094 })),
  }),
);
