// What goes over a VirtualMachine's `exec` stream.
import { type Static, Type } from "@sinclair/typebox";

export const MOST_STDIN_BYTES = 96 * 1024;
export const DEFAULT_COMMAND_SECONDS = 300;
export const LONGEST_COMMAND_SECONDS = 86_400;

export const base64 = Type.String({ pattern: "^[A-Za-z0-9+/]*={0,2}$" });

export const GuestCommand = Type.Object(
  {
    // A NUL would quietly cut its argument short.
    command: Type.Array(Type.String({ pattern: "^[^\\x00]*$" }), { minItems: 1 }),
    stdin: Type.Optional(base64),
    timeoutSeconds: Type.Optional(Type.Integer({ minimum: 1, maximum: LONGEST_COMMAND_SECONDS })),
  },
  { additionalProperties: false },
);
export type GuestCommand = Static<typeof GuestCommand>;

export interface GuestCommandResult {
  /** 128 plus the signal's number when a signal ended it. */
  exitCode: number;
  /** Base64, as is `stderr`. */
  stdout: string;
  stderr: string;
  truncated: boolean;
}

/** The reason of a refusal that came before the command was sent, so that asking again cannot run it twice. */
export const GUEST_AGENT_NOT_READY = "GuestAgentNotReady";
export const COMMAND_NOT_FOUND = "CommandNotFound";
