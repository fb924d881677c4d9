import { connect, type Socket } from "node:net";
import { Duplex } from "node:stream";
import { type Clock, type Duration, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { encodeFrame, type Frame, FrameReader, FrameStatus, FrameType } from "./frames.ts";
import { LibvirtError, LibvirtTimeout, LibvirtUnreachable } from "./libvirt.ts";
import { Auth, failure, Keepalive, type Procedure, Program, procedures } from "./procedures.ts";
import { decode, encode } from "./xdr.ts";

export const QUICK_DEADLINE = seconds(15);
const GOODBYE_DEADLINE = seconds(2);
const PING_EVERY = seconds(5);
const UNANSWERED_PINGS = 6;
const MOST_PENDING_CALLS = 8192;
/** Well below the 256Ki that every libvirtd accepts in a stream packet. */
const STREAM_PACKET_BYTES = 65_536;
const EMPTY = Buffer.alloc(0);

interface Pending {
  answer(frame: Frame): void;
  fail(error: Error): void;
}

/** One socket to libvirtd. Once it has ended it stays ended, and every call on it fails. */
export class Connection {
  /** Resolves with the cause when the connection has ended. */
  readonly ended: Promise<Error>;
  readonly #path: string;
  readonly #clock: Clock;
  readonly #socket: Socket;
  readonly #pending = new Map<number, Pending>();
  #serial = 0;
  #unansweredPings = 0;
  #cause: Error | undefined;
  #stream: Duplex | undefined;
  #onEvent: (event: Frame) => void = () => {};

  constructor(path: string, clock: Clock) {
    this.#path = path;
    this.#clock = clock;
    const reader = new FrameReader();
    this.#socket = connect(path)
      .on("data", (chunk) => {
        this.#unansweredPings = 0;
        try {
          for (const frame of reader.push(chunk)) this.#receive(frame);
        } catch (error) {
          this.#lose(`what it sent is not libvirt's protocol (${messageOf(error)})`);
        }
      })
      .on("error", (error: NodeJS.ErrnoException) => this.#lose(error.code ?? error.message));
    this.ended = new Promise((resolve) => {
      this.#socket.on("close", () => resolve(this.#lose("it closed the connection")));
    });
  }

  /** The handshake that comes before any other call. */
  async open(uri: string): Promise<void> {
    const offered = await this.call(procedures.authList, undefined);
    // polkit judges the process at the other end of the socket, so there is nothing to present.
    if (offered.includes(Auth.polkit)) await this.call(procedures.authPolkit, undefined);
    else if (offered.length > 0 && !offered.includes(Auth.none)) {
      throw this.#lose('it asks for SASL, but auth_unix_rw in libvirtd.conf must be "none" or "polkit"');
    }
    await this.call(procedures.open, { uri, flags: 0 });
  }

  call<Args, Result>(procedure: Procedure<Args, Result>, args: Args, deadline = QUICK_DEADLINE): Promise<Result> {
    return this.#request(this.#nextSerial(), procedure, args, deadline);
  }

  /** Makes a call that opens a stream. Back-pressure holds up the whole socket, so the stream owns the connection. */
  async stream<Args>(procedure: Procedure<Args, undefined>, args: Args, deadline: Duration): Promise<Duplex> {
    const serial = this.#nextSerial();
    const { program, number } = procedure;
    const packet = { program, procedure: number, serial, type: FrameType.stream, status: FrameStatus.more };
    const stream = new Duplex({
      read: () => this.#socket.resume(),
      write: (chunk: Buffer, _encoding, done) => {
        for (let at = 0; at < chunk.length; at += STREAM_PACKET_BYTES) {
          this.#send({ ...packet, body: chunk.subarray(at, at + STREAM_PACKET_BYTES) });
        }
        if (this.#socket.writableNeedDrain) this.#socket.once("drain", done);
        else done();
      },
      destroy: (error, done) => void this.#finishStream(packet).then(() => done(error)),
    });
    // The stream can fail before its caller has had the chance to listen; it then shows in `errored`.
    this.#stream = stream.on("error", () => {});
    await this.#request(serial, procedure, args, deadline);
    return stream;
  }

  async subscribe(events: number[], changed: (event: Frame) => void): Promise<void> {
    this.#onEvent = changed;
    await Promise.all(events.map((event) => this.call(procedures.subscribe, { event, only: undefined })));
  }

  /** Ends the connection when libvirtd falls silent, since a frozen daemon looks just like one with no events. */
  keepAlive(): void {
    let cancel: () => void;
    const ping = () => {
      if (this.#unansweredPings++ >= UNANSWERED_PINGS) {
        this.#end(new LibvirtTimeout(this.#path, `has been silent for ${(PING_EVERY * UNANSWERED_PINGS) / 1000} s`));
        return;
      }
      this.#sendKeepalive(Keepalive.ping);
      cancel = this.#clock.after(PING_EVERY, ping);
    };
    ping();
    void this.ended.then(() => cancel());
  }

  /** Says goodbye first, without which libvirtd logs an error. */
  hangUp(): void {
    const close = () => this.close();
    this.call(procedures.close, undefined, GOODBYE_DEADLINE).then(close, close);
  }

  close(): void {
    this.#lose("the connection was closed from this side");
  }

  /** Has libvirtd close the stream before the socket goes, so that a closed stream has let go of its device. */
  async #finishStream(packet: Omit<Frame, "body">): Promise<void> {
    this.#send({ ...packet, status: FrameStatus.ok, body: EMPTY });
    this.#socket.resume();
    const cancel = this.#clock.after(GOODBYE_DEADLINE, () => this.close());
    await this.ended;
    cancel();
  }

  #nextSerial(): number {
    this.#serial = (this.#serial + 1) >>> 0;
    return this.#serial;
  }

  async #request<Args, Result>(serial: number, procedure: Procedure<Args, Result>, args: Args, deadline: Duration) {
    if (this.#cause) throw this.#cause;
    if (this.#pending.size >= MOST_PENDING_CALLS) {
      throw new LibvirtTimeout(this.#path, `has yet to answer ${MOST_PENDING_CALLS} calls`);
    }
    const { program, number, name } = procedure;
    const body = encode(procedure.args, args);
    const cancel = this.#clock.after(deadline, () => {
      const late = new LibvirtTimeout(this.#path, `did not answer ${name} within ${deadline / 1000} s`);
      this.#pending.get(serial)?.fail(late);
    });
    const reply = await new Promise<Frame>((answer, fail) => {
      this.#pending.set(serial, { answer, fail });
      this.#send({ program, procedure: number, serial, type: FrameType.call, status: FrameStatus.ok, body });
    }).finally(() => {
      cancel();
      this.#pending.delete(serial);
    });
    if (reply.status !== FrameStatus.ok) throw refusalIn(reply);
    return decode(procedure.result, reply.body);
  }

  #receive(frame: Frame): void {
    if (frame.program === Program.keepalive) {
      if (frame.procedure === Keepalive.ping) this.#sendKeepalive(Keepalive.pong);
    } else if (frame.type === FrameType.reply) this.#pending.get(frame.serial)?.answer(frame);
    else if (frame.type === FrameType.message) this.#onEvent(frame);
    else if (frame.type === FrameType.stream) this.#receivePacket(frame);
  }

  #receivePacket(frame: Frame): void {
    if (frame.status === FrameStatus.error) this.#end(refusalIn(frame));
    else if (frame.status === FrameStatus.ok) this.hangUp();
    else if (this.#stream?.destroyed) return;
    else if (frame.body.length === 0) this.#stream?.push(null);
    else if (this.#stream?.push(frame.body) === false) this.#socket.pause();
  }

  #send(frame: Frame): void {
    if (!this.#cause) this.#socket.write(encodeFrame(frame));
  }

  #sendKeepalive(procedure: number): void {
    const { message } = FrameType;
    this.#send({
      program: Program.keepalive,
      procedure,
      serial: 0,
      type: message,
      status: FrameStatus.ok,
      body: EMPTY,
    });
  }

  #lose(why: string): Error {
    return this.#end(new LibvirtUnreachable(this.#path, why));
  }

  #end(cause: Error): Error {
    if (this.#cause) return this.#cause;
    this.#cause = cause;
    this.#socket.destroy();
    this.#stream?.destroy(cause);
    for (const call of this.#pending.values()) call.fail(cause);
    return cause;
  }
}

function refusalIn(frame: Frame): LibvirtError {
  const { code, message } = decode(failure, frame.body);
  return new LibvirtError(code, message ?? `libvirt error ${code}`);
}
