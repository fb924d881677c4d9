import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { parseAllDocuments } from "yaml";
import { DEFAULT_NAMESPACE } from "../resources/core/namespace.ts";
import { messageOf } from "./errors.ts";
import { unlessMissing } from "./files.ts";
import { decodeText } from "./text.ts";
import type { Connection } from "./transport.ts";

export interface KubeconfigOptions {
  /** Left out: the files in KUBECONFIG, else ~/.kube/config. */
  path?: string | undefined;
  /** Left out: the current context. */
  context?: string | undefined;
}

interface ConfigFile {
  path: string;
  content: Record<string, unknown>;
}

interface Entry {
  file: string;
  fields: Record<string, unknown>;
}

/** Finds the server, credentials and default namespace the way kubectl does. */
export async function loadKubeconfig(options: KubeconfigOptions = {}): Promise<Connection & { namespace: string }> {
  const { paths, files } = await readConfigs(options.path);
  const where = paths.join(", ");
  if (files.length === 0) throw new Error(`there is no kubeconfig at ${where}; set KUBECONFIG or pass --kubeconfig`);

  const contextName = options.context ?? files.map(({ content }) => content["current-context"]).find(Boolean);
  if (!contextName) throw new Error(`${where}: no current context is set; pass --context`);
  const context = entry(files, "context", contextName);
  const cluster = entry(files, "cluster", context.fields.cluster);
  const user = context.fields.user ? entry(files, "user", context.fields.user) : { file: "", fields: {} };

  const server = textIn(cluster, "server");
  if (!server?.startsWith("https://")) throw new Error(`${cluster.file}: the server must be an https:// URL`);
  return {
    server,
    namespace: textIn(context, "namespace") ?? DEFAULT_NAMESPACE,
    serverName: textIn(cluster, "tls-server-name"),
    ca: await pem(cluster, "certificate-authority"),
    ...(await credentials(user)),
  };
}

export async function contextNames(path?: string): Promise<string[]> {
  const { files } = await readConfigs(path);
  const contexts = files.flatMap(({ content }) => (Array.isArray(content.contexts) ? content.contexts : []));
  return [...new Set(contexts.flatMap((context) => (context?.name ? `${context.name}` : [])))];
}

async function readConfigs(path: string | undefined) {
  const listed = process.env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [];
  const paths = path ? [path] : listed.length > 0 ? listed : [join(homedir(), ".kube", "config")];
  const files = (await Promise.all(paths.map(readConfig))).filter((file) => file !== undefined);
  return { paths, files };
}

async function readConfig(path: string): Promise<ConfigFile | undefined> {
  try {
    const bytes = await unlessMissing(readFile(path));
    return bytes && { path, content: parseConfig(decodeText(bytes)) };
  } catch (error) {
    // The rest of a YAML error quotes the file, which holds keys.
    throw new Error(`${path}: ${messageOf(error).split(/:?\n/)[0]}`);
  }
}

/** As for kubectl, only the first document counts. An empty one is passed over. */
function parseConfig(text: string): ConfigFile["content"] {
  for (const document of parseAllDocuments(text, { logLevel: "error" })) {
    if (document.errors[0]) throw document.errors[0];
    const content = document.toJS();
    if (content !== null) return content;
  }
  return {};
}

/** The first file that defines a name wins. */
function entry(files: ConfigFile[], section: "context" | "cluster" | "user", name: unknown): Entry {
  for (const { path, content } of files) {
    const items = content[`${section}s`];
    const found = Array.isArray(items) ? items.find((item) => item?.name === name) : undefined;
    if (found) return { file: path, fields: found[section] ?? {} };
  }
  throw new Error(`${files.map(({ path }) => path).join(", ")}: there is no ${section} named "${name}"`);
}

const textIn = ({ fields }: Entry, field: string) => (fields[field] ? String(fields[field]) : undefined);

async function fileIn(from: Entry, field: string): Promise<string | undefined> {
  const path = textIn(from, field);
  return path && decodeText(await readFile(resolve(dirname(from.file), path)));
}

async function pem(from: Entry, field: string): Promise<string | undefined> {
  const data = textIn(from, `${field}-data`);
  return data ? Buffer.from(data, "base64").toString() : fileIn(from, field);
}

async function credentials(user: Entry): Promise<Pick<Connection, "cert" | "key" | "token">> {
  const { exec, "auth-provider": authProvider } = user.fields;
  if (!exec && !authProvider) {
    return {
      cert: await pem(user, "client-certificate"),
      key: await pem(user, "client-key"),
      token: textIn(user, "token") ?? (await fileIn(user, "tokenFile"))?.trim(),
    };
  }
  // Importing Kubernetes' client takes a second, so only those who need its credential plugins pay for it.
  const { KubeConfig } = await import("@kubernetes/client-node");
  const config = new KubeConfig();
  config.loadFromClusterAndUser(
    { name: "skerry", server: "https://localhost", skipTLSVerify: false },
    { name: "user", exec, authProvider },
  );
  const filled: { cert?: string; key?: string; headers?: Record<string, string> } = {};
  await config.applyToHTTPSOptions(filled);
  return { cert: filled.cert, key: filled.key, token: filled.headers?.Authorization?.replace(/^Bearer /, "") };
}
