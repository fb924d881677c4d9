import { expect, test } from "vitest";
import { type Candidate, deviceNumber, whyUnfit } from "./watchdog-device.ts";

test.each<Candidate>([
  { type: "CharacterDevice", number: "10:130" },
  { type: "CharacterDevice", number: "246:1", subsystem: "watchdog" },
  { type: "File", ofKernel: false },
  { type: "Fifo" },
])("%j may be opened", (candidate) => {
  expect(whyUnfit(candidate)).toBeUndefined();
});

test.each<[Candidate, string]>([
  [{ type: "CharacterDevice", number: "10:232", subsystem: "misc" }, "another kind of device"],
  [{ type: "CharacterDevice", number: "246:1" }, "another kind of device"],
  [{ type: "CharacterDevice", number: "246:1", subsystem: "watchdog", noWayOut: true }, "nowayout=0"],
  [{ type: "BlockDevice" }, "a block device"],
  [{ type: "File", ofKernel: true }, "the kernel's own files"],
  [{ type: "Other" }, "neither a device nor a file"],
])("%j is left unopened", (candidate, why) => {
  expect(whyUnfit(candidate)).toContain(why);
});

test.each([
  [0xa82, "10:130"],
  [0x1ff00, "511:0"],
  [0x100a82, "10:386"],
  [0xfff00aff, "10:1048575"],
])("the device number %i reads as %s", (rdev, text) => {
  expect(deviceNumber(rdev)).toBe(text);
});
