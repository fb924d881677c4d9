import { choice, formatted, integer, optional } from "./definition/fields.ts";
import { forbidden, invalid, type Problem } from "./definition/kind.ts";

/** How a Bridged or SRIOV Network meets the wire. */
export const uplinkSettings = {
  interface: optional(formatted("link", "Bridged and SRIOV: the interface, or physical function, on each node.")),
  vlan: optional(integer("Bridged and SRIOV: the VLAN. Left out: untagged.", { minimum: 1, maximum: 4094 })),
  attachment: optional(
    choice("SRIOV: how a guest gets its virtual function. Left out: Macvtap.", ["Macvtap", "HostDevice"]),
  ),
};

export function uplinkProblems(spec: {
  type: string;
  interface?: string;
  vlan?: number;
  attachment?: string;
  mtu?: number;
}): Problem[] {
  const { type } = spec;
  const foreign = (["interface", "vlan", "attachment"] as const).filter(
    (field) => spec[field] !== undefined && (type === "Managed" || (field === "attachment" && type !== "SRIOV")),
  );
  return [
    ...foreign.map((field) => forbidden(`spec.${field}`, `does not apply to a ${type} Network; leave it out`)),
    ...(type === "SRIOV" && spec.mtu
      ? [forbidden("spec.mtu", "does not apply to an SRIOV Network; set it on the nodes")]
      : []),
    ...(type === "Managed" || spec.interface ? [] : [invalid("spec.interface", `is needed for a ${type} Network`)]),
  ];
}
