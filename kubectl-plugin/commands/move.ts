import { type MoveFlags, moveVm } from "../moves.ts";
import type { Session } from "../session.ts";

export const run = (session: Session, name: string, flags: MoveFlags) =>
  moveVm(session, name, flags, { permanent: true });
