import { stringify } from "yaml";
import { printJson } from "./table.ts";

export type DataFormat = "json" | "yaml";

export function printData(value: unknown, format: DataFormat): void {
  if (format === "json") printJson(value);
  // kubectl reads YAML 1.1, in which `no` and `12:30` are not text.
  else process.stdout.write(stringify(value, { compat: "yaml-1.1", lineWidth: 0, aliasDuplicateObjects: false }));
}
