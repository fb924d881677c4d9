import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import { Node } from "../../resources/node.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import type { BmcAccess } from "./bmc/bmc.ts";

export interface BmcProblem {
  reason: "NoBmc" | "NoCredentials" | "SharedBmc" | "WrongMachine" | "BmcUnreachable" | "BmcRefused";
  message: string;
}

const placeOf = ({ spec }: Node) => spec.bmc?.address.toLowerCase().replace(/(:623|:443)?\/?$/, "");

const nodesByBmc = indexBy(Node, (node) => [placeOf(node)]);

export const sharingBmc = (node: Node, view: View): Node[] => view.lookup(nodesByBmc, placeOf(node) ?? "");

/** How to call a node's BMC, or why it must not be called. */
export function accessTo(node: Node, view: View): BmcAccess | BmcProblem {
  const { bmc } = node.spec;
  if (!bmc) return { reason: "NoBmc", message: "it has no spec.bmc" };
  const other = sharingBmc(node, view).find(({ metadata }) => metadata.name !== node.metadata.name);
  if (other) return { reason: "SharedBmc", message: `${other.metadata.name} names the same BMC; correct spec.bmc` };
  const { data = {} } = view.get(Secret, { namespace: SYSTEM_NAMESPACE, name: bmc.credentialsSecret }) ?? {};
  // `echo` and editors end a file with a line break.
  const [username, password, ca] = ["username", "password", "ca.crt"].map((key) =>
    Buffer.from(data[key] ?? "", "base64")
      .toString()
      .replace(/\r?\n$/, ""),
  );
  if (!username || !password) {
    const secret = `${SYSTEM_NAMESPACE}/${bmc.credentialsSecret}`;
    return { reason: "NoCredentials", message: `there is no Secret ${secret} with a username and a password` };
  }
  return {
    ...bmc,
    cipherSuite: bmc.cipherSuite ?? learnedOf(node)?.cipherSuite,
    username,
    password,
    ca: ca || undefined,
  };
}

export const learnedOf = ({ spec, status }: Node) =>
  status.bmc?.address === spec.bmc?.address ? status.bmc : undefined;

export const WRONG_MACHINE: BmcProblem = {
  reason: "WrongMachine",
  message: "its BMC read off while the node ran, and so belongs to another machine; correct spec.bmc.address",
};

export const NEVER_ON: BmcProblem = {
  reason: "WrongMachine",
  message: "its BMC reads off, but has never read on, and so may belong to another machine",
};
