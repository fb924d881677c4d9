import type { Dial } from "../../runtime/transport.ts";
import { Body } from "../engine/body.ts";

/** Drops the Events that reconcilers write. Nothing reads them, and they would be a fifth of all writes. */
export const withoutEvents =
  (dial: Dial): Dial =>
  (connection) => {
    const { send, close } = dial(connection);
    return {
      send: (request) => (request.path.endsWith("/events") ? Promise.resolve(Body.of("{}")) : send(request)),
      close,
    };
  };
