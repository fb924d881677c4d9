import { basename, dirname } from "node:path";
import type { OwnFiles } from "../../agent/own-files.ts";
import type { Process } from "../engine/process.ts";

/** A node's files, as one process has them. `paths` outlasts the process, and a power cut. */
export function filesOf(process: Process, paths: Set<string>): OwnFiles {
  const soon = <T>(act: () => T) =>
    new Promise<T>((resolve) => process.post(process.world.dice.between(0, 3), () => resolve(act())));
  const change = (act: () => unknown) => {
    process.step();
    return soon(act).then(() => soon(() => {}));
  };
  return {
    makeFolder: () => soon(() => {}),
    list: (folder) => soon(() => [...paths].filter((path) => dirname(path) === folder).map((path) => basename(path))),
    exists: (path) => soon(() => paths.has(path)),
    write: (path) => change(() => paths.add(path)),
    remove: (path) => change(() => paths.delete(path)),
  };
}
