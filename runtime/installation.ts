import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const require = createRequire(import.meta.url);

/** The folder of this package, whether the code runs from its source or from dist/. */
export const packageRoot = dirname(require.resolve("skerry/package.json"));

export const packageVersion: string = require("skerry/package.json").version;

/** The command line that runs `skerry` with this very Node. */
export const skerryCommand = (...args: string[]): [string, ...string[]] => [
  process.execPath,
  join(packageRoot, "bin/skerry"),
  ...args,
];
