import { expect, test } from "vitest";
import { additions, removals } from "./difference.ts";

const wanted = `router bgp 1
 neighbor a remote-as 2
 address-family l2vpn evpn
  advertise-all-vni`;

const printed = (...more: string[]) => `Current configuration:
!
frr version 8.4.4
hostname n1
no ip forwarding
!
interface sk-lan
exit
!
router bgp 1
 neighbor a remote-as 2
 !
 address-family l2vpn evpn
${more.join("\n")}
 exit-address-family
exit
!
end`;

test("what FRR prints of its own accord is no difference", () => {
  const running = printed("  advertise-all-vni");
  expect([removals(running, wanted), additions(running, wanted)]).toEqual([[], []]);
});

test("a line is added or undone within its sections, and a section after what is in it", () => {
  const running = printed("  no use-es-l3nhg", "  vni 5", "   rd 1:5", "  exit-vni");
  const evpn = ["router bgp 1", "address-family l2vpn evpn"];
  expect(additions(running, wanted)).toEqual([[...evpn, "advertise-all-vni"]]);
  expect(removals(running, wanted)).toEqual([
    [...evpn, "vni 5", "no rd 1:5"],
    [...evpn, "no vni 5"],
    [...evpn, "use-es-l3nhg"],
  ]);
});
