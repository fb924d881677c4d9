import { Books, bookedKinds } from "../placement/books.ts";
import { SandboxMachine } from "../resources/sandbox-machine.ts";
import { listMachines } from "./sandboxes/machines.ts";
import type { Session } from "./session.ts";

/** The books as the controllers keep them, from the objects that are stored now. */
export async function loadBooks({ client }: Session): Promise<Books> {
  const books = new Books(Math.random);
  await Promise.all(
    bookedKinds.map(async (kind) => {
      const items = kind === SandboxMachine ? await listMachines(client) : (await client.list(kind)).items;
      for (const object of items) books.set(kind, object);
    }),
  );
  return books;
}
