import { Etcd3, GRPCDeadlineExceededError, GRPCOutOfRangeError, type IOptions } from "etcd3";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { limits } from "../limits.ts";
import { timedOut, unavailable } from "../refusals.ts";
import { Compacted } from "./store.ts";

type Policy = NonNullable<NonNullable<IOptions["faultHandling"]>["global"]>;

// By default etcd3 sends a failed write again, which can apply it twice, and shuns a host for 5 s after it is back.
const justOnce = { execute: async (call: () => unknown) => call() } as unknown as Policy;

/** gRPC would put an address where TLS allows only a name, unless it is given `serverName`. */
function connect(endpoint: string, { ca, cert, key, serverName }: TlsFiles & { serverName?: string }): Etcd3 {
  return new Etcd3({
    hosts: endpoint,
    credentials: { rootCertificate: Buffer.from(ca), certChain: Buffer.from(cert), privateKey: Buffer.from(key) },
    faultHandling: { global: justOnce, host: () => justOnce },
    // gRPC reads deadlines by the system's clock, whatever clock the server was given.
    defaultCallOptions: ({ isStream }) => (isStream ? {} : { deadline: Date.now() + limits.storeTime }),
    grpcOptions: {
      ...(serverName && { "grpc.ssl_target_name_override": serverName }),
      "grpc.keepalive_time_ms": seconds(10),
      "grpc.keepalive_timeout_ms": limits.storeTime,
      "grpc.max_receive_message_length": -1,
      "grpc.enable_retries": 0,
      "grpc.enable_http_proxy": 0,
      "grpc.enable_channelz": 0,
      // etcd3 makes a new channel after a failure. In the shared pool, that one would inherit the old one's back-off.
      "grpc.use_local_subchannel_pool": 1,
    },
  });
}

/** Talks to one member of etcd at a time, and moves on to the next when that one fails. */
export class EtcdMembers {
  readonly #members: { endpoint: string; client: Etcd3 }[];

  constructor(endpoints: string[], tls: TlsFiles) {
    this.#members = endpoints.map((endpoint) => ({ endpoint, client: connect(endpoint, tls) }));
  }

  /** `consequence` tells the caller what a failure means for them. */
  async call<T>(action: (client: Etcd3) => Promise<T>, consequence = "try again"): Promise<T> {
    const [member] = this.#members;
    if (!member) throw new RangeError("the API server was given no etcd endpoint");
    try {
      return await action(member.client);
    } catch (error) {
      if (error instanceof GRPCOutOfRangeError) throw new Compacted(error.message);
      if (this.#members[0] === member) this.#members.push(...this.#members.splice(0, 1));
      throw explain(error, `etcd at ${member.endpoint}`, consequence);
    }
  }

  close(): void {
    for (const { client } of this.#members) client.close();
  }
}

function explain(error: unknown, etcd: string, consequence: string): Error {
  const cause = messageOf(error);
  if (error instanceof GRPCDeadlineExceededError || cause.includes("request timed out")) {
    return timedOut(`${etcd} did not answer in time; ${consequence}`);
  }
  if (cause.includes("database space exceeded")) {
    return unavailable(`${etcd} is full and takes no writes; compact and defragment it, then: etcdctl alarm disarm`);
  }
  return unavailable(`${etcd} is unavailable (${cause}); ${consequence}`);
}
