import { text } from "node:stream/consumers";
import type { IMember } from "etcd3";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import { httpsTransport, type Transport } from "../../runtime/transport.ts";
import { EtcdMembers } from "./etcd-members.ts";

const memberOf = ({ ID, name, peerURLs, isLearner }: IMember) => ({
  id: ID,
  peerUrl: peerURLs[0] ?? "",
  voting: !isLearner,
  /** A member tells its name when it first runs. */
  hasRun: name !== "",
});

/** Reads and changes who etcd's members are. It decides nothing. */
export class EtcdRoster {
  readonly #etcd: EtcdMembers;
  readonly #tls: TlsFiles;
  readonly #peers = new Map<string, Transport>();

  constructor({ endpoints, tls }: { endpoints: string[]; tls: TlsFiles }) {
    this.#etcd = new EtcdMembers(endpoints, tls);
    this.#tls = tls;
  }

  async isEmpty(): Promise<boolean> {
    const all = Buffer.from([0]);
    const { kvs } = await this.#etcd.call(({ kv }) =>
      kv.range({ key: all, range_end: all, limit: 1, keys_only: true }),
    );
    return kvs.length === 0;
  }

  async members() {
    // etcd 3.4 lists members from its own memory. A read first brings that up to date, and fails without a quorum.
    await this.#etcd.call(({ kv }) => kv.range({ key: Buffer.from([0]) }));
    const { header, members } = await this.#etcd.call(({ cluster }) => cluster.memberList({}));
    return members.map((member) => ({ ...memberOf(member), local: member.ID === header.member_id }));
  }

  /** The members, and whether each answers on its peer port. */
  async seats() {
    const members = await this.members();
    return Promise.all(
      members.map(async (member) => ({ ...member, reachable: member.local || (await this.#answers(member.peerUrl)) })),
    );
  }

  async addLearner(peerUrl: string): Promise<void> {
    await this.#etcd.call(({ cluster }) => cluster.memberAdd({ peerURLs: [peerUrl], isLearner: true }));
  }

  async move(id: string, peerUrl: string): Promise<void> {
    await this.#etcd.call(({ cluster }) => cluster.memberUpdate({ ID: id, peerURLs: [peerUrl] }));
  }

  promote(id: string): Promise<boolean> {
    return this.#etcd.call(async ({ cluster }) => {
      try {
        await cluster.memberPromote({ ID: id });
        return true;
      } catch (error) {
        if (messageOf(error).includes("in sync with leader")) return false;
        throw error;
      }
    });
  }

  async remove(id: string): Promise<void> {
    await this.#etcd.call(({ cluster }) => cluster.memberRemove({ ID: id }));
  }

  close(): void {
    this.#etcd.close();
    for (const peer of this.#peers.values()) peer.close();
  }

  #answers(peerUrl: string): Promise<boolean> {
    const peer = this.#peers.get(peerUrl) ?? httpsTransport({ server: peerUrl, ...this.#tls });
    this.#peers.set(peerUrl, peer);
    return peer
      .send({ method: "GET", path: "/version", patience: seconds(2) })
      .then(text)
      .then(
        () => true,
        () => false,
      );
  }
}
