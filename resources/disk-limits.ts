import type { Static } from "@sinclair/typebox";
import { group, integer, optional, size } from "./definition/fields.ts";
import { invalid, type Problem } from "./definition/kind.ts";
import { bytesOf, Gi } from "./values/size.ts";

export const diskLimits = group("The most that a guest may read and write, together. A change applies at once.", {
  iops: optional(integer("Operations in a second.", { minimum: 1, maximum: 1_000_000_000 })),
  bandwidth: optional(size("Bytes in a second, such as 200Mi.")),
});
export type DiskLimits = Static<typeof diskLimits>;

export function limitProblems(field: string, limits: DiskLimits | undefined): Problem[] {
  const bytes = bytesOf(limits?.bandwidth ?? "1Mi");
  if (bytes > 0 && bytes <= 1024 * Gi) return [];
  return [invalid(`${field}.bandwidth`, "must be from 1Mi to 1Ti; leave it out for no limit")];
}
