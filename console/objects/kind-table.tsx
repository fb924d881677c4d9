import type { ComponentChildren } from "preact";
import { useMemo } from "preact/hooks";
import { verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import { readSize } from "../../resources/values/size.ts";
import { useLive } from "../api/live.ts";
import type { Selection } from "../api/requests.ts";
import { inGeneral, useRights } from "../api/rights.ts";
import { bytes, inOrder } from "../format.ts";
import { hrefOf } from "../route.ts";
import { Menu } from "../widgets/actions.tsx";
import { Age } from "../widgets/age.tsx";
import { Loaded } from "../widgets/layout.tsx";
import { hasConditions, StatusOf } from "../widgets/status.tsx";
import { type Column, Table } from "../widgets/table.tsx";
import { actionsOf } from "./actions.tsx";
import { GitTag } from "./git-notice.tsx";

const TIME = /^\d{4}-\d\d-\d\dT[\d:.]+Z$/;

/** The columns of `kubectl get`, with sizes and times as the rest of the console shows them. */
export function columnsOf<T extends Resource>(kind: Kind<T>, wide = false): Column<T>[] {
  return kind.columns
    .filter((column) => (wide || !column.wide) && (column.name !== "Message" || !column.wide))
    .map(({ name, value }) => {
      const amount = (object: T) => {
        const read = readSize(value(object));
        return "bytes" in read ? read.bytes : undefined;
      };
      function show(object: T) {
        if ((name === "Status" || name === "Phase") && hasConditions(object)) return <StatusOf object={object} />;
        const [cell, size] = [value(object), amount(object)];
        return size !== undefined ? bytes(size) : TIME.test(`${cell}`) ? <Age time={`${cell}`} /> : cell;
      }
      return { name, value: (object) => amount(object) ?? value(object), show };
    });
}

/** What is wrong with an object, or what it waits for. */
export const troubleOf = (object: Resource): string =>
  hasConditions(object) && verdictOf(object).state !== "Ready" ? verdictOf(object).message : "";

const labelsOf = ({ metadata }: Resource) =>
  Object.entries(metadata.labels ?? {})
    .map((label) => label.join("="))
    .join(" ");

interface Props<T extends Resource> extends Selection {
  kind: Kind<T>;
  /** Left out: the kind's plural. */
  what?: string;
  /** Those between the name and the age. */
  columns?: Column<T>[];
  /** Picks and orders the rows. It must be the same function for as long as it means the same. */
  arrange?(objects: T[]): T[];
  empty?: ComponentChildren;
  /** Without a search field. */
  bare?: boolean;
  search?(object: T): string;
  tools?: ComponentChildren;
}

/** The objects of a kind, live, each with its link and its actions. */
export function KindTable<T extends Resource>(props: Props<T>) {
  const { kind, namespace, fieldSelector, what = kind.plural, arrange, bare, search, tools } = props;
  const live = useLive(kind, { namespace, fieldSelector });
  const can = inGeneral(useRights());
  const rows = useMemo(() => {
    const sorted = live.items.toSorted((a, b) => inOrder(keyOf(a.metadata), keyOf(b.metadata)));
    return arrange?.(sorted) ?? sorted;
  }, [live, arrange]);
  const columns: Column<T>[] = [
    {
      name: "Name",
      value: ({ metadata }) => metadata.name,
      show: (object) => (
        <>
          <a class="name" href={hrefOf(kind, object.metadata)}>
            {object.metadata.name}
          </a>
          <GitTag object={object} />
        </>
      ),
    },
    ...(kind.namespaced && !namespace ? [{ name: "Namespace", value: ({ metadata }: T) => metadata.namespace }] : []),
    ...(props.columns ?? columnsOf(kind)),
    {
      name: "Age",
      value: ({ metadata }) => -Date.parse(metadata.creationTimestamp),
      show: ({ metadata }) => <Age time={metadata.creationTimestamp} plain />,
    },
    ...(rows.some(troubleOf)
      ? [
          {
            name: "Message",
            look: "prose" as const,
            value: troubleOf,
            show: (one: T) => (
              <span class="clipped" title={troubleOf(one)}>
                {troubleOf(one)}
              </span>
            ),
          },
        ]
      : []),
    {
      name: "Actions",
      look: "end",
      show: (object) => <Menu label={`Actions for ${object.metadata.name}`} actions={actionsOf(kind, object, can)} />,
    },
  ];
  const empty = props.empty ?? `There are no ${what}${kind.namespaced && namespace ? ` in ${namespace}` : ""}.`;
  const searching = bare ? {} : { search: (object: T) => `${labelsOf(object)} ${search?.(object) ?? ""}` };
  return (
    <Loaded live={live} what={what}>
      {() => <Table {...{ what, rows, columns, empty, tools }} {...searching} id={({ metadata }) => metadata.uid} />}
    </Loaded>
  );
}

export const newestFirst = <T extends Resource>(objects: T[]): T[] =>
  objects.toSorted((a, b) => b.metadata.creationTimestamp.localeCompare(a.metadata.creationTimestamp));
