import { stockOf } from "../placement/allocation/backers.ts";
import { solve } from "../placement/allocation/solve.ts";
import type { Books } from "../placement/books.ts";
import { Allocation, drawsOf, isOver, isSatisfied } from "../resources/allocation.ts";
import { AllocationType } from "../resources/allocation-type.ts";
import { NAME_LABEL, Namespace } from "../resources/core/namespace.ts";
import { isVerdict, stalled, type Verdict } from "../resources/definition/conditions.ts";
import { keyOf } from "../resources/definition/metadata.ts";
import { matches } from "../resources/definition/selector.ts";
import type { Admitted } from "./admit.ts";
import type { Session } from "./session.ts";

/** Enters the Allocations of a file in the books. Returns those that do not fit, and those that a lost node takes along. */
export async function supposeAllocations({ client }: Session, books: Books, admitted: Admitted[], lost: string[]) {
  const inFile = (kind: Admitted["kind"], name: string) =>
    admitted.find((one) => one.kind === kind && one.object.metadata.name === name)?.object;

  async function instancesFor(allocation: Allocation) {
    const { metadata, spec, status } = allocation;
    if (isOver(allocation)) return [];
    if (status.instances && isSatisfied(allocation)) return status.instances;
    const name = metadata.namespace ?? "";
    const home = inFile(Namespace, name) ?? (await client.find(Namespace, { name }));
    const namespaceLabels = { ...home?.metadata.labels, [NAME_LABEL]: name };
    const declared = inFile(AllocationType, spec.type) as AllocationType | undefined;
    const type = declared ?? (await client.find(AllocationType, { name: spec.type }));
    if (!type || !matches(type.spec.namespaceSelector, namespaceLabels)) {
      return stalled("AllocationTypeNotFound", `there is no AllocationType ${spec.type} that ${name} may use`);
    }
    return solve({ allocation, type, namespaceLabels }, stockOf(books, lost), Math.random);
  }

  const refused: [Allocation, Verdict][] = [];
  for (const { object } of admitted.filter(({ kind }) => kind === Allocation)) {
    const uid = books.get(Allocation, object.metadata)?.metadata.uid ?? keyOf(object.metadata);
    const allocation = { ...object, metadata: { ...object.metadata, uid } } as Allocation;
    const instances = await instancesFor(allocation);
    if (isVerdict(instances)) refused.push([allocation, instances]);
    else books.set(Allocation, { ...allocation, status: { ...allocation.status, instances } });
  }
  for (const allocation of books.all(Allocation)) {
    const { node } = drawsOf(allocation).find((draw) => lost.includes(draw.node ?? "")) ?? {};
    if (node) refused.push([allocation, stalled("ProviderLost", `it draws on ${node}, and does not fail over`)]);
  }
  return refused.map(([{ kind, metadata }, { reason, message }]) => {
    return { kind, namespace: metadata.namespace, name: metadata.name, reason, message };
  });
}
