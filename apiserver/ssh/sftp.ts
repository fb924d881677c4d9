import { messageOf } from "../../runtime/errors.ts";
import type { Exec } from "./exec.ts";
import {
  type Attributes,
  type Fields,
  OPEN,
  packetOf,
  packetsOf,
  REQUEST,
  type Reply,
  reply,
  STATUS,
  VERSION,
} from "./sftp-packets.ts";
import { ShellFiles, type Transfer } from "./shell-files.ts";

const MOST_HANDLES = 32;
const LARGEST_READ = 255 * 1024;
const NAMES_AT_ONCE = 100;
const OK = reply.status(STATUS.OK);
const EOF = reply.status(STATUS.EOF);

interface Handle {
  path: string;
  /** Of a file that is open for writing. */
  writes?: "AtOffset" | "AtEnd" | undefined;
  /** What is set when it is closed, as a mode could forbid the writes, and they would undo a time. */
  finally: Partial<Attributes>;
  /** Of a write that was acknowledged before it failed. */
  failure?: unknown;
  entries?: Awaited<ReturnType<ShellFiles["list"]>>;
}

interface Stream extends Transfer {
  handle: Handle;
  offset: number;
  reading?: { chunks: AsyncIterator<Buffer>; ahead: Buffer; ended: boolean };
}

/** Serves SFTP for a machine that has no server for it, until the client's input ends. */
export async function serveSftp(input: AsyncIterable<Buffer>, send: (bytes: Buffer) => Promise<void>, exec: Exec) {
  const server = new Sftp(new ShellFiles(exec));
  for await (const fields of packetsOf(input)) {
    const [type, id] = [fields.byte(), fields.number()];
    await send(type === REQUEST.INIT ? VERSION : packetOf(id, await server.answer(type, fields).catch(refusal)));
  }
  await server.settle();
}

function refusal(error: unknown): Reply {
  const message = messageOf(error).slice(0, 1000);
  if (/no such file|not a directory|nonexistent/i.test(message)) return reply.status(STATUS.NO_SUCH_FILE, message);
  return reply.status(/permission denied/i.test(message) ? STATUS.PERMISSION_DENIED : STATUS.FAILURE, message);
}

/** Reads or writes that follow each other in one file share one command. Anything else ends that first. */
class Sftp {
  readonly #files: ShellFiles;
  readonly #handles = new Map<string, Handle>();
  #opened = 0;
  #stream: Stream | undefined;

  constructor(files: ShellFiles) {
    this.#files = files;
  }

  async answer(type: number, fields: Fields): Promise<Reply> {
    const files = this.#files;
    const { text, long, number, bytes } = fields;
    if (type === REQUEST.READ) return this.#read(this.#handle(text()), long(), Math.min(number(), LARGEST_READ));
    if (type === REQUEST.WRITE) return this.#write(this.#handle(text()), long(), bytes());
    await this.settle();
    const done = (work: Promise<unknown>) => work.then(() => OK);
    switch (type) {
      case REQUEST.OPEN:
        return this.#open(text(), number(), fields.attributes());
      case REQUEST.OPENDIR: {
        const path = text();
        return this.#keep({ path, finally: {}, entries: await files.list(path) });
      }
      case REQUEST.READDIR: {
        const entries = this.#handle(text()).entries?.splice(0, NAMES_AT_ONCE);
        return entries?.length ? reply.names(entries) : EOF;
      }
      case REQUEST.CLOSE: {
        const name = text();
        const handle = this.#handle(name);
        this.#handles.delete(name);
        if (handle.failure) throw handle.failure;
        return done(files.change(handle.path, handle.finally));
      }
      case REQUEST.STAT:
      case REQUEST.LSTAT:
        return reply.attributes(await files.stat(text(), type === REQUEST.STAT));
      case REQUEST.FSTAT:
        return reply.attributes(await files.stat(this.#handle(text()).path, true));
      case REQUEST.SETSTAT:
        return done(files.change(text(), fields.attributes()));
      case REQUEST.FSETSTAT: {
        const handle = this.#handle(text());
        const { size, ...others } = fields.attributes();
        Object.assign(handle.finally, others);
        return done(files.change(handle.path, { size }));
      }
      case REQUEST.REMOVE:
        return done(files.remove(text()));
      case REQUEST.MKDIR:
        return done(files.makeFolder(text(), fields.attributes().mode));
      case REQUEST.RMDIR:
        return done(files.removeFolder(text()));
      case REQUEST.REALPATH:
        return reply.names([{ name: await files.resolve(text()) }]);
      case REQUEST.RENAME:
        return done(files.rename(text(), text()));
      case REQUEST.READLINK:
        return reply.names([{ name: await files.readLink(text()) }]);
      // OpenSSH sends the target first, against the draft, and other clients follow it.
      case REQUEST.SYMLINK:
        return done(files.link(text(), text()));
      default:
        return reply.status(STATUS.UNSUPPORTED, "this server does not know that request");
    }
  }

  /** Ends the stream, and resolves when all that it was to write is in the file. */
  async settle(): Promise<void> {
    const stream = this.#stream;
    this.#stream = undefined;
    if (!stream) return;
    if (stream.reading) return stream.command.hangUp();
    stream.command.stdin.end();
    await stream.done.catch((error) => {
      stream.handle.failure ??= error;
    });
  }

  #handle(name: string): Handle {
    const handle = this.#handles.get(name);
    if (!handle) throw new Error("that handle is not open");
    return handle;
  }

  #keep(handle: Handle): Reply {
    if (this.#handles.size >= MOST_HANDLES) throw new Error(`at most ${MOST_HANDLES} files can be open`);
    this.#handles.set(`${++this.#opened}`, handle);
    return reply.handle(`${this.#opened}`);
  }

  async #open(path: string, flags: number, { mode = 0o666 }: Partial<Attributes>): Promise<Reply> {
    const has = (flag: number) => (flags & flag) !== 0;
    if (!has(OPEN.WRITE)) return this.#files.checkReadable(path).then(() => this.#keep({ path, finally: {} }));
    const how = { create: has(OPEN.CREATE), truncate: has(OPEN.TRUNCATE), exclusive: has(OPEN.EXCLUSIVE) };
    const made = await this.#files.prepare(path, how);
    const writes = has(OPEN.APPEND) ? "AtEnd" : "AtOffset";
    return this.#keep({ path, writes, finally: made ? { mode: mode & ~0o022 } : {} });
  }

  async #read(handle: Handle, offset: number, length: number): Promise<Reply> {
    let stream = this.#stream?.handle === handle ? this.#stream : undefined;
    // A client has many reads on their way when it learns of the end.
    if (stream?.reading?.ended && offset >= stream.offset + stream.reading.ahead.length) return EOF;
    let reading = stream?.reading;
    if (!stream || !reading || stream.offset !== offset) {
      await this.settle();
      const transfer = await this.#files.read(handle.path, offset);
      reading = { chunks: transfer.command.stdout[Symbol.asyncIterator](), ahead: Buffer.alloc(0), ended: false };
      stream = { ...transfer, handle, offset, reading };
      this.#stream = stream;
    }
    while (reading.ahead.length < length && !reading.ended) {
      const { done, value } = await reading.chunks.next();
      if (done) await stream.done;
      else reading.ahead = Buffer.concat([reading.ahead, value]);
      reading.ended = done === true;
    }
    const data = reading.ahead.subarray(0, length);
    reading.ahead = reading.ahead.subarray(length);
    stream.offset += data.length;
    return data.length === 0 && reading.ended ? EOF : reply.data(data);
  }

  async #write(handle: Handle, offset: number, data: Buffer): Promise<Reply> {
    if (!handle.writes) throw new Error("Permission denied: the file is open for reading");
    const appends = handle.writes === "AtEnd";
    let stream = this.#stream;
    if (stream?.handle !== handle || stream.reading || (stream.offset !== offset && !appends)) {
      await this.settle();
      stream = { ...(await this.#files.write(handle.path, appends ? "End" : offset)), handle, offset };
      stream.done.catch((error) => {
        handle.failure ??= error;
      });
      this.#stream = stream;
    }
    if (handle.failure) throw handle.failure;
    const { stdin } = stream.command;
    await new Promise((resolve) => stdin.write(data, resolve));
    stream.offset += data.length;
    return OK;
  }
}
