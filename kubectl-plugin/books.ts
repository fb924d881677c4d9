import { Books, bookedKinds } from "../placement/books.ts";
import type { Session } from "./session.ts";

/** The books as the controllers keep them, from the objects that are stored now. */
export async function loadBooks({ client }: Session): Promise<Books> {
  const books = new Books(Math.random);
  await Promise.all(
    bookedKinds.map(async (kind) => {
      for (const object of (await client.list(kind)).items) books.set(kind, object);
    }),
  );
  return books;
}
