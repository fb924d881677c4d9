import { minutes, seconds } from "../runtime/clock.ts";
import { documentLimits } from "../runtime/documents/document.ts";

const Ki = 1024;
const Mi = 1024 * Ki;

/** docs/kubernetes-api.md states these. */
export const limits = {
  bodyBytes: documentLimits.bytes,
  bodyTime: seconds(60),
  patchOperations: 1000,
  /** etcd refuses a request of 1.5Mi. This leaves room for 1Mi of data in base64. */
  objectBytes: 1400 * Ki,
  /** For one call to etcd, and for the cache to catch up with it. */
  storeTime: seconds(10),
  /** For a write that keeps meeting other writes. */
  writeTime: seconds(20),
  /** Of each kind's past changes, from which watches resume and lists continue. */
  history: { changes: 10_000, bytes: 16 * Mi, age: minutes(5) },
  /** How long a watcher may leave what it was sent unread. */
  watcherStall: seconds(30),
  agentConnectTime: seconds(10),
  /** For each caller but the administrators, on each API server. docs/security.md states these and those below. */
  caller: {
    perSecond: 200,
    burst: 1000,
    /** So many bytes of a body or an answer count as one more request. */
    bytesPerRequest: 16 * Ki,
    storedBytesPerRequest: 4 * Ki,
    running: 4,
    waiting: 500,
    /** Watches, consoles, logs, execs and uploads. */
    lasting: 250,
  },
  /** How often the right to a watch or a stream is checked again. */
  recheckInterval: seconds(2),
  /** For finding out whether a caller holds the rights that it gives. */
  ruleComparisons: 1_000_000,
  /** For one answer of an OIDC provider. */
  providerTime: seconds(5),
  /** GitHub sends no more than 25 MB. One GitSync takes a request from its webhook this often. */
  webhook: { bytes: 25 * Mi, spacing: seconds(1) },
  /** docs/console.md states these. */
  console: { link: minutes(10), session: minutes(12 * 60), signInsPerHour: 200, bodyBytes: 32 * Ki },
  auditLog: { bytes: 32 * Mi, files: 10 },
};
