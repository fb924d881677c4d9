import { useMemo } from "preact/hooks";
import { Event } from "../../resources/core/event.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { useLive, where } from "../api/live.ts";
import { useScope } from "../scope.ts";
import { Age } from "../widgets/age.tsx";
import { Loaded } from "../widgets/layout.tsx";
import { Status } from "../widgets/status.tsx";
import { type Column, Table } from "../widgets/table.tsx";
import { kindNamed, LinkTo } from "./links.tsx";

const timeOf = (event: Event) => event.lastTimestamp ?? event.metadata.creationTimestamp;

const COLUMNS: Column<Event>[] = [
  { name: "When", value: timeOf, show: (event) => <Age time={timeOf(event)} /> },
  {
    name: "What",
    value: ({ type, reason }) => `${type} ${reason}`,
    show: ({ type, reason }) => <Status tone={type === "Warning" ? "warn" : "off"}>{reason}</Status>,
  },
  {
    name: "Object",
    value: ({ involvedObject: { kind, namespace, name } }) => `${kind} ${namespace ?? ""}/${name}`,
    show: ({ involvedObject: { kind, namespace, name } }) => (
      <>
        <span class="faint">{kind === "VirtualMachine" ? "VM" : kind}</span>{" "}
        <LinkTo kind={kindNamed(kind)} {...{ namespace, name }} whole />
      </>
    ),
  },
  {
    name: "Message",
    look: "prose",
    value: ({ message = "", count = 1 }) => (count > 1 ? `${message} (${count} times)` : message),
  },
];

/** The newest first: those about one object, or else those of the chosen namespace. */
export function Events({ about, most }: { about?: Resource; most?: number }) {
  const scope = useScope();
  const live = useLive(
    Event,
    about
      ? {
          namespace: about.metadata.namespace ?? SYSTEM_NAMESPACE,
          fieldSelector: where("involvedObject.uid", about.metadata.uid),
        }
      : { namespace: scope },
  );
  const rows = useMemo(
    () =>
      live.items
        .toSorted((a, b) => Number(b.metadata.resourceVersion) - Number(a.metadata.resourceVersion))
        .slice(0, most),
    [live, most],
  );
  return (
    <Loaded live={live} what="events">
      {() => (
        <Table
          what="events"
          rows={rows}
          columns={COLUMNS.filter(({ name }) => !about || name !== "Object")}
          id={({ metadata }) => metadata.uid}
          empty="Nothing has happened in the last hour."
          {...(!about && !most && { search: () => "" })}
        />
      )}
    </Loaded>
  );
}
