import { expect, test } from "vitest";
import type { OSD } from "../../resources/osd.ts";
import { Gi } from "../../resources/values/size.ts";
import { type Device, decideOsd } from "./decide-osd.ts";
import { DELETED, osdSample } from "./samples.ts";

const device = (found: Partial<Device["found"]> = {}): Device => ({
  path: "/dev/disk/by-id/a",
  found: {
    identity: "a",
    size: Gi,
    rotational: false,
    contents: { kind: "Nothing" },
    inUse: false,
    rival: undefined,
    ...found,
  },
});
const own = device({ contents: { kind: "BlueStore", uuid: "uuid-0" } });
const foreign = device({ identity: "b", contents: { kind: "Foreign", what: "partitions" } });
const missing = { path: "/dev/disk/by-id/a" };

const at = (
  state: NonNullable<OSD["status"]["disk"]>["state"] | undefined,
  ceph?: OSD["status"]["ceph"],
  wipe = false,
) => osdSample(0, { spec: { wipe }, status: { disk: state && { state }, ceph } });
const numbered = { generation: 1, id: 0 };

test.each<[string, OSD, Device[], string, RegExp?]>([
  ["an empty disk is claimed", at(undefined), [device()], "Claim"],
  ["a claimed disk waits for its number", at("Claimed"), [device()], "Claim"],
  ["a claimed disk with a number is formatted", at("Claimed", numbered), [device()], "Format"],
  ["a format that was cut short is done again", at("Claimed", numbered), [own], "Format"],
  ["foreign data is refused", at(undefined), [foreign], "Refuse", /holds partitions.*spec\.wipe/],
  ["foreign data on the DB device is refused", at(undefined), [device(), foreign], "Refuse"],
  ["foreign data that appears after the claim is refused", at("Claimed", numbered), [foreign], "Refuse"],
  ["foreign data may be wiped on request", at("Claimed", numbered, true), [foreign], "Format"],
  ["a disk in use is never wiped", at(undefined, undefined, true), [device({ inUse: true })], "Refuse", /in use/],
  ["another OSD's disk is never wiped", at(undefined, undefined, true), [device({ rival: "b" })], "Refuse", /OSD b/],
  ["one disk under two names is refused", at(undefined), [device(), device()], "Refuse", /same disk/],
  ["a missing disk is refused", at(undefined), [missing], "Refuse", /has no disk/],
  ["a formatted disk is run", at("Formatted", numbered), [own], "Run"],
  ["a disk that is back is run", at("Failed", numbered), [own], "Run"],
  ["an empty disk in place of a formatted one is not formatted", at("Formatted", numbered, true), [device()], "Fail"],
  ["a disk is kept until Ceph has forgotten it", at("Formatted", { ...numbered, removal: "Empty" }), [own], "Wait"],
  ["a disk is released after that", at("Formatted", { ...numbered, removal: "Removed" }), [own], "Release"],
  [
    "a deleted OSD is not formatted",
    osdSample(0, { metadata: DELETED, status: at("Claimed", numbered).status }),
    [device()],
    "Wait",
  ],
])("%s", (_name, osd, devices, action, problem) => {
  expect(decideOsd(osd, devices, [])).toMatchObject({
    do: action,
    ...(problem && { problem: expect.stringMatching(problem) }),
  });
});
