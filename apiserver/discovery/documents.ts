import type { IncomingMessage, ServerResponse } from "node:http";
import { answer } from "../answer.ts";

type Document = (incoming: IncomingMessage, response: ServerResponse) => void | Promise<void>;

/** What describes the API, by its path. */
export type Documents = [path: string, document: Document][];

/** It is made when it is first asked for. */
export function json(make: () => object): Document {
  let text: string | undefined;
  return (_incoming, response) => {
    text ??= JSON.stringify(make());
    answer(response, 200, text);
  };
}
