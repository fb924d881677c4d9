import type { BuildOptions } from "esbuild";
import { packageRoot } from "../runtime/installation.ts";

/** What every bundle for Node has in common. */
export const NODE_BUNDLE = {
  absWorkingDir: packageRoot,
  bundle: true,
  splitting: true,
  keepNames: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  // The CommonJS libraries ask for Node's own modules by `require`.
  banner: { js: 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);' },
} satisfies BuildOptions;
