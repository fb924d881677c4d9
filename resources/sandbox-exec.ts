// What goes over a Sandbox's `exec` stream: a WebSocket whose text messages are JSON, and whose binary messages are
// one byte that names a channel, followed by data.
import { type Static, Type } from "@sinclair/typebox";

export const STDIN = 0;
export const STDOUT = 1;
export const STDERR = 2;

/** How many bytes of input may be on their way, sent and not yet `consumed`. */
export const STDIN_WINDOW = 2 ** 19;
export const MOST_COMMAND_BYTES = 32 * 1024;

/** Where a machine has its Sandbox's metadata, as a JSON object. */
export const METADATA_FILE = "/run/skerry/metadata.json";

const closed = { additionalProperties: false };
// A NUL would quietly cut its argument short.
const argument = Type.String({ pattern: "^[^\\x00]*$" });
const cells = Type.Integer({ minimum: 0, maximum: 65535 });

export const TerminalSize = Type.Object({ columns: cells, rows: cells }, closed);
export type TerminalSize = Static<typeof TerminalSize>;

export const SandboxCommand = Type.Object(
  {
    /** The program and its arguments. No shell reads them. */
    command: Type.Array(argument, { minItems: 1 }),
    /** Added to the metadata and the proxy's address. */
    env: Type.Optional(Type.Record(Type.String({ pattern: "^[A-Za-z_]\\w*$" }), argument, closed)),
    /** Runs it on a terminal, so that all output comes as stdout. */
    terminal: Type.Optional(TerminalSize),
  },
  closed,
);
export type SandboxCommand = Static<typeof SandboxCommand>;

/** `start` comes first, and once. Hanging up kills the command. */
export const CallerMessage = Type.Union([
  Type.Object({ start: SandboxCommand }, closed),
  Type.Object({ resize: TerminalSize }, closed),
  Type.Object({ endOfInput: Type.Literal(true) }, closed),
]);
export type CallerMessage = Static<typeof CallerMessage>;

/** `exitCode` or `failure` comes last, after all output. A signal gives 128 plus its number, and no such program 127. */
export type MachineMessage =
  { consumed: number } | { exitCode: number } | { failure: { code: number; reason: string; message: string } };

/** The reason of the failure that ends a command whose lease is over. */
export const LEASE_ENDED = "LeaseEnded";
