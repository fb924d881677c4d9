import koffi from "koffi";
import type { Reply, Request } from "./rados.ts";

// The process behind `Rados`. librados blocks, and some of its calls never return, so only a kill can end them.

const library = koffi.load("librados.so.2");
const COMMAND = `const char **command, size_t count, const char *input, size_t size,
  _Out_ void **output, _Out_ size_t *outputSize, _Out_ void **status, _Out_ size_t *statusSize)`;
const rados = {
  create: library.func("int rados_create(_Out_ void **cluster, const char *user)"),
  readConf: library.func("int rados_conf_read_file(void *cluster, const char *path)"),
  connect: library.func("int rados_connect(void *cluster)"),
  monitor: library.func(`int rados_mon_command(void *cluster, ${COMMAND}`),
  manager: library.func(`int rados_mgr_command(void *cluster, ${COMMAND}`),
  osd: library.func(`int rados_osd_command(void *cluster, int osd, ${COMMAND}`),
  free: library.func("void rados_buffer_free(void *buffer)"),
};

const [confFile, user] = process.argv.slice(2);
const cluster = [null];
const connected: number =
  rados.create(cluster, user) || rados.readConf(cluster[0], confFile) || rados.connect(cluster[0]);

function take([buffer]: unknown[], [size]: number[]): string {
  if (!buffer) return "";
  const text = Buffer.from(koffi.decode(buffer, "uint8_t", Number(size))).toString();
  rados.free(buffer);
  return text;
}

function answer({ to, command, input }: Request): Reply {
  if (connected !== 0) return { connected: false, errno: -connected, output: "", status: "" };
  const [output, outputSize, status, statusSize] = [[null], [0], [null], [0]];
  const size = Buffer.byteLength(input);
  const rest = [[command], 1, input, size, output, outputSize, status, statusSize];
  const result: number = typeof to === "number" ? rados.osd(cluster[0], to, ...rest) : rados[to](cluster[0], ...rest);
  return { connected: true, errno: -result, output: take(output, outputSize), status: take(status, statusSize) };
}

process.on("message", (request: Request) => process.send?.(answer(request)));
