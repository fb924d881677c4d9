import { choice, group, integer, optional, text, time } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";

const reference = (description: string) =>
  group(description, {
    apiVersion: optional(text("Its group and version.")),
    kind: optional(text("Its kind.")),
    namespace: optional(text("Its namespace.")),
    name: optional(text("Its name.")),
    uid: optional(text("Its uid.")),
    resourceVersion: optional(text("Its version at the time.")),
    fieldPath: optional(text("The part of it that is meant.")),
  });

export const Event = defineKind({
  group: "",
  kind: "Event",
  plural: "events",
  shortNames: ["ev"],
  description: "Something that happened to an object. It is kept for an hour.",
  namespaced: true,
  nameRule: "segment",
  lifetimeSeconds: 3600,
  fields: {
    involvedObject: reference("The object that it is about."),
    related: optional(reference("A second object.")),
    type: choice("Whether it calls for attention.", ["Normal", "Warning"], { default: "Normal" }),
    reason: optional(text("What happened, in one word.")),
    message: optional(text("What happened.")),
    action: optional(text("What was done or tried.")),
    source: optional(
      group("Who saw it.", { component: optional(text("The component.")), host: optional(text("The node.")) }),
    ),
    reportingComponent: optional(text("The component that reported it.")),
    reportingInstance: optional(text("Which one of those.")),
    count: optional(integer("How often it happened.")),
    firstTimestamp: optional(time("The first time.")),
    lastTimestamp: optional(time("The latest time.")),
    eventTime: optional(time("The first time, in microseconds.")),
    series: optional(
      group("Its repeats.", { count: optional(integer("How many.")), lastObservedTime: optional(time("The latest.")) }),
    ),
  },
  columns: [
    { name: "Type", value: ({ type }) => type },
    { name: "Reason", value: ({ reason }) => reason },
    { name: "Object", value: ({ involvedObject: { kind = "", name } }) => `${kind.toLowerCase()}/${name}` },
    { name: "Message", value: ({ message }) => message },
  ],
  selectableFields: [
    ...["apiVersion", "kind", "namespace", "name", "uid", "resourceVersion", "fieldPath"].map(
      (field) => `involvedObject.${field}`,
    ),
    "reason",
    "reportingComponent",
    "type",
  ],
});
export type Event = ObjectOf<typeof Event>;
