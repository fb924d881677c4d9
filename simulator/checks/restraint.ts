import { Fence } from "../../resources/fence.ts";
import type { Site } from "../site.ts";

/** Holds that no Fence begins, in a run where all nodes live and can be reached throughout. */
export function forbidFences({ records, world }: Site): void {
  records.follow(Fence, ({ spec }) => world.fail("NeedlessFence", `${spec.nodeName} is fenced, and nothing ails it`));
}
