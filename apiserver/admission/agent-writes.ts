import { isDeepStrictEqual } from "node:util";
import { Event } from "../../resources/core/event.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { nodeOf } from "../../runtime/identities.ts";
import { isEventOf, nodeHolding } from "../access/agents.ts";
import { stewardFields } from "../access/ceph.ts";
import type { Objects } from "../access/objects.ts";
import { forbidden } from "../refusals.ts";
import type { Admission, ProposedWrite } from "./admission.ts";

/** A node that could write these would let itself back in, have its BMC's word taken or ignored, or score itself. */
const OF_CONTROLLERS: string[] = ["bar", "lastFence", "bmc", "health"] satisfies (keyof Node["status"])[];

function changedFields(...versions: [Resource, Resource]): string[] {
  const [before, after] = versions.map((object) => Reflect.get(object, "status"));
  return Object.keys({ ...before, ...after }).filter((field) => !isDeepStrictEqual(before[field], after[field]));
}

function overreach(node: string, write: ProposedWrite, objects: Objects): string | undefined {
  const { kind, previous, next, subresource } = write;
  if (!next) return "delete anything";
  if (subresource === "status") {
    const ofCeph = stewardFields(node, kind, objects);
    if (kind === OSD && previous && nodeHolding(kind, previous) === node) ofCeph.push("disk");
    if (previous && ofCeph.length > 0) {
      const other = changedFields(previous, next).find((field) => !ofCeph.includes(field));
      return other && `write status.${other}`;
    }
    if (!previous || nodeHolding(kind, previous) !== node) return "report on what is not on its node";
    const reserved = kind === Node && changedFields(previous, next).find((field) => OF_CONTROLLERS.includes(field));
    if (reserved) return `write status.${reserved}`;
    return nodeHolding(kind, next) === node ? undefined : "move an object to another node";
  }
  if (next.metadata.finalizers?.length) return "set finalizers";
  if (kind === Event) return isEventOf(node, next as Event, objects) ? undefined : "tell of what is not on its node";
  return "write more than a status";
}

/** Holds an agent to its own node, whatever roles it may have been given. */
export function agentWrites(objects: Objects): Admission {
  return (write) => {
    const node = nodeOf(write.caller);
    const excess = node && overreach(node, write, objects);
    if (excess) throw forbidden(write.kind, write.name, `the agent of ${node} may not ${excess}`);
  };
}
