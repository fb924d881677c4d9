import { formatted, group, list, listBy, optional } from "./definition/fields.ts";
import { defineSkerryKind, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { labelSelector, namespaceSelector } from "./definition/selector.ts";

export const AllocationType = defineSkerryKind({
  kind: "AllocationType",
  plural: "allocationtypes",
  shortNames: ["alloctype"],
  description: "The resources that make up one thing. Changing or deleting it takes nothing from an Allocation.",
  namespaced: false,
  nameRule: "label",
  spec: {
    parts: listBy(
      "from",
      "Each part comes from one provider. The others are placed in relation to the first.",
      group("A part.", {
        from: formatted("label", "The type of its provider, such as host."),
        resources: list("What it takes there. A strategy goes by the first.", formatted("label", "A resource."), {
          minItems: 1,
          maxItems: 8,
        }),
        same: optional(
          formatted("label", "A type of provider, such as rack, that holds both it and the first. Left out: anywhere."),
        ),
        selector: optional(labelSelector("Only providers with these labels, their own or inherited.")),
      }),
      { minItems: 1, maxItems: 8 },
    ),
    namespaceSelector,
  },
  status: {},
  columns: [
    statusColumn,
    { name: "Parts", value: ({ spec }) => spec.parts.map(({ from, resources }) => `${from}(${resources})`).join(" ") },
  ],
  validate({ spec: { parts } }) {
    const all = parts.flatMap(({ resources }) => resources);
    const twice = all.find((resource, index) => all.indexOf(resource) < index);
    return [
      ...(twice ? [invalid("spec.parts", `${twice} is listed twice; each resource comes from one part`)] : []),
      ...(parts[0]?.same ? [invalid("spec.parts[0].same", "belongs on the later parts, which follow the first")] : []),
    ];
  },
});
export type AllocationType = ObjectOf<typeof AllocationType>;
export type Part = AllocationType["spec"]["parts"][number];
