// What the driver asks of a QEMU guest agent. The answers are the guest's own, and may be anything.
import { Type } from "@sinclair/typebox";
import { Value } from "@sinclair/typebox/value";
import { ErrorCode, type Libvirt, LibvirtError } from "../../libvirt/libvirt.ts";

const LARGEST_WRITE = 48 * 1024;
const Started = Type.Object({ pid: Type.Integer() });
const Ended = Type.Object({
  exited: Type.Literal(true),
  exitcode: Type.Optional(Type.Integer()),
  signal: Type.Optional(Type.Integer({ minimum: 1, maximum: 127 })),
});

export class GuestAgent {
  readonly #ask: (execute: string, args: object) => Promise<unknown>;

  constructor(libvirt: Libvirt, uuid: string) {
    this.#ask = (execute, args) => libvirt.guestAgent(uuid, { execute, arguments: args });
  }

  /** Starts a shell that leads a session of its own, and resolves to its process id. */
  async startShell(script: string): Promise<number> {
    const answer = await this.#ask("guest-exec", { path: "setsid", arg: ["sh", "-c", script] });
    if (!Value.Check(Started, answer)) throw new Error("the guest agent's answer does not follow its protocol");
    return answer.pid;
  }

  /** Undefined while it runs, or while the guest is too busy to say. Fails when the guest has forgotten the process. */
  async endOf(pid: number): Promise<{ exitcode?: number; signal?: number } | undefined> {
    const answer = await this.#ask("guest-exec-status", { pid }).catch((error) => {
      const isForgotten =
        error instanceof LibvirtError && error.code === ErrorCode.internal && /pid/i.test(error.message);
      if (isForgotten) throw new Error("its guest, or the guest agent, has started again");
    });
    return Value.Check(Ended, answer) ? answer : undefined;
  }

  async write(path: string, content: string): Promise<void> {
    const handle = await this.#ask("guest-file-open", { path, mode: "w" });
    const bytes = Buffer.from(content);
    try {
      for (let at = 0; at < bytes.length; at += LARGEST_WRITE) {
        await this.#ask("guest-file-write", { handle, "buf-b64": bytes.toString("base64", at, at + LARGEST_WRITE) });
      }
    } finally {
      await this.#ask("guest-file-close", { handle });
    }
  }
}
