import { posix } from "node:path";

/** The files of runtime/ that need nothing of Node. */
const FOR_BROWSERS = ["api-error", "api-paths", "console-protocol", "errors", "git-sync/marks"];

/** What each folder may import besides itself: other folders, or single files. */
const MAY_IMPORT: Record<string, string[] | "all"> = {
  resources: [],
  runtime: ["resources"],
  placement: ["resources"],
  apiserver: ["resources", "runtime", "placement"],
  controllers: ["resources", "runtime", "placement"],
  agent: ["resources", "runtime"],
  "kubectl-plugin": ["resources", "runtime", "placement"],
  console: ["resources", "placement", ...FOR_BROWSERS.map((file) => `runtime/${file}.ts`)],
  lab: ["resources", "runtime"],
  cmd: ["resources", "runtime", "placement", "apiserver", "controllers", "agent", "kubectl-plugin", "console", "lab"],
  hack: "all",
  e2e: "all",
  simulator: "all",
};

const PURE_FOLDERS = ["resources", "placement"];
const PURE_PACKAGES = ["@sinclair/typebox", "ajv", "ipaddr.js", "node:crypto", "node:util"];
/** The ways to the outside world that no import gives away. */
const AMBIENT =
  /(?<![\w.])(?:(?:process|console|globalThis|performance)\.\w+|(?:fetch|setTimeout|setInterval|Date\.now|Math\.random|random(?:UUID|Bytes|Int))(?=\()|new Date\(\))/g;

const STATIC_IMPORT = /^(?:(?:import|export)\b[^"'`;=()]*\bfrom|import)\s*["']([^"']+)["']/gm;
const DYNAMIC_IMPORT = /(?<![\w.])(?:import|require)\(\s*["'`]([^"'`]+)["'`]/g;
const COMMENT = /^\s*(?:\/\/|\/\*|\*).*$/gm;

const isIn = (path: string, place: string) => path === place || path.startsWith(`${place}/`);

/** What a source file does that its folder may not, as "FILE:LINE: why". `file` is relative to the repository. */
export function violations(file: string, source: string): string[] {
  const [folder = ""] = file.split("/");
  const allowed = MAY_IMPORT[folder];
  if (allowed === "all" || folder === file) return [];
  if (!allowed) return [`${file}:1: ${folder}/ has no rule; add one to hack/import-rules.ts`];
  const pure = PURE_FOLDERS.includes(folder) && !file.endsWith(".test.ts");

  const importProblem = (name: string) => {
    if (name.startsWith(".")) {
      const target = posix.join(posix.dirname(file), name);
      if ([folder, ...allowed].some((place) => isIn(target, place))) return undefined;
      return `imports ${target}, but ${folder}/ may import ${allowed.join(", ") || "no other folder"}`;
    }
    if (isIn(name, "etcd3") && folder !== "apiserver") return "imports etcd3, but only apiserver/ talks to etcd";
    if (!pure || PURE_PACKAGES.some((place) => isIn(name, place))) return undefined;
    return `imports ${name}, but ${folder}/ does no I/O and may use only ${PURE_PACKAGES.join(", ")}`;
  };

  const code = source.replace(COMMENT, (comment) => comment.replace(/./g, " "));
  const report = (offset: number, problem: string | undefined) =>
    problem ? [`${file}:${code.slice(0, offset).split("\n").length}: ${problem}`] : [];
  return [
    ...[...code.matchAll(STATIC_IMPORT), ...code.matchAll(DYNAMIC_IMPORT)].flatMap(({ 1: name = "", index }) =>
      report(index, importProblem(name)),
    ),
    ...[...(pure ? code.matchAll(AMBIENT) : [])].flatMap(({ 0: use, index }) =>
      report(index, `uses ${use}, but ${folder}/ is pure; pass the value in`),
    ),
  ];
}
