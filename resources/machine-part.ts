import { type TObject, Type } from "@sinclair/typebox";
import type { Manifest } from "./definition/kind.ts";
import type { JsonSchema } from "./definition/published-schema.ts";
import { VirtualMachine } from "./virtual-machine.ts";

/** Some fields of a VirtualMachine's spec. */
export type MachinePart = NonNullable<Manifest<VirtualMachine>["spec"]>;

/** Marks a schema whose fields the reference describes under VirtualMachine. */
export const LIKE_VM = "x-skerry-like-vm";

const { spec }: TObject["properties"] = VirtualMachine.schema.properties;

function withoutDefaults({ default: _default, required = [], ...schema }: JsonSchema): JsonSchema {
  const { properties, items } = schema;
  const needed = required.filter((name) => properties?.[name]?.default === undefined);
  const fields = Object.entries(properties ?? {}).map(([name, field]) => [name, withoutDefaults(field)]);
  return {
    ...schema,
    ...(items && { items: withoutDefaults(items) }),
    ...(properties && { properties: Object.fromEntries(fields) }),
    ...(needed.length > 0 && { required: needed }),
  };
}

/** A VirtualMachine's spec in which every field can be left out, and stays so: a default would hide a Template's value. */
export function machinePart(description: string, ...omitted: (keyof MachinePart)[]) {
  const { required: _required, properties = {}, ...schema } = withoutDefaults(spec as JsonSchema);
  for (const name of omitted) delete properties[name];
  return Type.Unsafe<MachinePart>({ ...schema, description, properties, [LIKE_VM]: true });
}
