import type { Static } from "@sinclair/typebox";
import { choice, flag, formatted, group, optional, size, text } from "./definition/fields.ts";
import { endpoint } from "./transfer.ts";

// A clone, an upload, a rollback and a move to another pool never write to a Volume's data. Each has a node fill a new
// copy, and the controller puts that in the old one's place with one write, once it is whole.

/** The reason that a Volume gives until its file has come. */
export const AWAITING_CONTENT = "AwaitingUpload";

/** The condition that says why a Volume has not begun to move to the Pool that its spec names. */
export const MOVE_PENDING = "MovePending";

const pool = formatted("label", "Its Pool.");

const origin = group("The part of a Snapshot that it is made from.", {
  snapshot: text("The Snapshot's name."),
  uid: formatted("label", "The Snapshot's uid."),
  volume: text("The Volume that the part was taken of."),
  pool,
  path: text("Where the part is."),
  nodeName: optional(text("The node that has it, where that is another one.")),
  endpoint: optional(endpoint),
});
export type Origin = Static<typeof origin>;

const nextCopy = group("A new copy that is being filled. No VM starts with the Volume meanwhile.", {
  id: formatted("label", "Tells it from the Volume's other copies."),
  purpose: choice("What it is for.", ["Clone", "Upload", "Rollback", "Move"]),
  request: text("Which request it answers."),
  pool,
  nodeName: text("The only node that may fill it."),
  size: size("Its size as a guest will see it."),
  origin: optional(origin),
  path: optional(text("Where it is. This is on record before anything is made there.")),
  whole: optional(flag("It is complete, and on disk.")),
});
export type NextCopy = Static<typeof nextCopy>;

/** The part of a Volume's status that is about its copies. */
export const copyStatus = {
  nextCopy: optional(nextCopy),
  oldCopy: optional(
    group("A copy that was replaced or given up, and is being deleted.", {
      pool,
      nodeName: text("The node that it was made on."),
      path: text("Where it is."),
    }),
  ),
  request: optional(text("The request that the present copy answered.")),
  neededBy: optional(text("A clone or Snapshot that is still to be made of it, and that its deletion waits for.")),
};
