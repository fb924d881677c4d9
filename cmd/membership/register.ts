import { isDeepStrictEqual } from "node:util";
import { Node, type Role } from "../../resources/node.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";

export interface Applicant {
  name: string;
  role: Role;
  member: NonNullable<Node["status"]["member"]>;
}

/**
 * Makes a Node stand for this server. `check` sees the Node as it is stored, and throws to leave it alone; the write
 * holds only for that version, so of two servers that ask for one name, one is refused.
 */
export async function register(client: Client, { name, role, member }: Applicant, check: (node: Node) => void) {
  const metadata = { name, labels: { "kubernetes.io/hostname": name.slice(0, 63).replace(/[.-]+$/, "") } };
  for (let tries = 1; ; tries++) {
    try {
      const node = (await client.find(Node, { name })) ?? (await client.create(Node, { metadata, spec: { role } }));
      check(node);
      if (isDeepStrictEqual(node.status.member, member)) return;
      await client.updateStatus(Node, { ...node, status: { ...node.status, member } });
      return;
    } catch (error) {
      if (tries === 10 || !isApiError(error, "Conflict", "AlreadyExists")) throw error;
    }
  }
}
