import { type ChildProcess, spawn } from "node:child_process";
import { constants } from "node:os";
import { join } from "node:path";
import { type Clock, seconds } from "../../runtime/clock.ts";
import { packageRoot } from "../../runtime/installation.ts";

export interface Request {
  /** A number is the id of an OSD. */
  to: "monitor" | "manager" | number;
  command: string;
  input: string;
}

export interface Reply {
  connected: boolean;
  errno: number;
  output: string;
  status: string;
}

/** What `ceph` would send, with the arguments by the names that it gives them. Keys go in `input`, which is not logged. */
export interface Command {
  prefix: string;
  to?: "manager" | number;
  input?: string;
  [argument: string]: unknown;
}

/** Ceph did not answer, which says nothing of whether it acted. */
export class NoAnswer extends Error {}

/** Ceph answered, and did not do it. */
export class Refused extends Error {}

const DEADLINE = seconds(12);
const OSD_DEADLINE = seconds(4);
const PROGRAM = join(packageRoot, "dist/agent/ceph/rados-process.js");

function whyNotConnected(errno: number, user: string): string {
  const { EPERM, EACCES, ETIMEDOUT } = constants.errno;
  if (errno === EPERM || errno === EACCES) return `Ceph refuses the key of client.${user}`;
  return errno === ETIMEDOUT ? "no quorum of Ceph's monitors answers" : `connecting to Ceph failed with errno ${errno}`;
}

function silenceOf(to: Request["to"]): string {
  if (to === "monitor") return "no quorum of Ceph's monitors answers";
  return `${to === "manager" ? "Ceph's manager" : `osd.${to}`} does not answer`;
}

export interface Monitors {
  /** Resolves to the JSON text of the answer. */
  send(command: Command): Promise<string>;
  close(): void;
}

/** One lasting connection for Ceph's commands, one at a time. A command takes 2 ms here, and 330 ms through `ceph`. */
export class Rados implements Monitors {
  readonly #confFile: string;
  readonly #user: string;
  readonly #clock: Clock;
  #child: ChildProcess | undefined;
  #stderr = "";

  constructor(confFile: string, user: string, clock: Clock) {
    this.#confFile = confFile;
    this.#user = user;
    this.#clock = clock;
  }

  async send({ to, input = "", ...command }: Command): Promise<string> {
    const request = { to: to ?? "monitor", command: JSON.stringify({ ...command, format: "json" }), input } as const;
    const { connected, errno, output, status } = await this.#exchange(request);
    if (!connected) {
      this.close();
      throw new NoAnswer(whyNotConnected(errno, this.#user));
    }
    if (errno > 0) throw new Refused(`ceph ${command.prefix}: ${status.trim() || `errno ${errno}`}`);
    return output;
  }

  close(): void {
    this.#child?.kill("SIGKILL");
    this.#child = undefined;
  }

  #start(): ChildProcess {
    const command = ["--pdeathsig", "KILL", "--", process.execPath, PROGRAM, this.#confFile, this.#user];
    const child = spawn("setpriv", command, { stdio: ["ignore", "ignore", "pipe", "ipc"] });
    child.stderr?.on("data", (text) => {
      this.#stderr = `${this.#stderr}${text}`.slice(-2000);
    });
    return child.on("error", () => {});
  }

  #exchange(request: Request): Promise<Reply> {
    if (!this.#child?.connected) this.#child = this.#start();
    const child = this.#child;
    return new Promise((resolve, reject) => {
      const settle = () => {
        cancel();
        child.off("message", onReply).off("close", onEnd);
      };
      const fail = (why: string) => {
        settle();
        this.close();
        reject(new NoAnswer(why));
      };
      const onReply = (reply: Reply) => {
        settle();
        resolve(reply);
      };
      const onEnd = () => fail(`librados ended: ${/Error: (.*)/.exec(this.#stderr)?.[1] ?? "it was killed"}`);
      const cancel = this.#clock.after(typeof request.to === "number" ? OSD_DEADLINE : DEADLINE, () =>
        fail(silenceOf(request.to)),
      );
      child.on("message", onReply).on("close", onEnd).send(request);
    });
  }
}
