// The script runs detached in the builder, which also holds its state. So whoever leads next finds it as it is.
import { json } from "node:stream/consumers";
import type { GuestCommand, GuestCommandResult } from "../../resources/guest-command.ts";
import { builderOf, type ImageBuild } from "../../resources/image-build.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Client, pathOf } from "../../runtime/client.ts";
import { seconds } from "../../runtime/clock.ts";
import { CHUNK_BYTES } from "./build-log.ts";
import { OUTPUT_DISK } from "./manifests.ts";

/** A tmpfs of its own: nothing of it gets into the Image, and /run may forbid running programs. */
const FOLDER = "/run/skerry-build";

/** Only the call that makes the folder starts the script. */
const LAUNCH = `
d=${FOLDER}
mkdir $d 2>/dev/null || { [ -d $d ]; exit; }
mount -t tmpfs -o mode=700 tmpfs $d && cat >$d/script && chmod 700 $d/script || { umount $d; rmdir $d; exit 1; }
for disk in /sys/block/vd*; do
  [ "$(cat $disk/serial)" != ${OUTPUT_DISK} ] || export OUTPUT_DISK=/dev/\${disk##*/}
done
export HOME=/root PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
# Out of the guest agent's cgroup, so that the script can upgrade the guest agent.
[ ! -e /sys/fs/cgroup/cgroup.procs ] || echo $$ >/sys/fs/cgroup/cgroup.procs
cd /
{
  [ ! -d /run/systemd/system ] || systemctl is-system-running --wait >/dev/null
  $d/script "$@"
  code=$?
  sync
  echo $code >$d/exit
} </dev/null >$d/log 2>&1 &
echo $! >$d/pid
`;

/** Prints a line with the state and an offset, and then the log from there. The state is read first, so no end is missed. */
const LOOK = `
cd ${FOLDER} 2>/dev/null || { echo gone 0; exit; }
state=running
[ ! -s pid ] || kill -0 "$(cat pid)" 2>/dev/null || state=killed
[ ! -s exit ] || state=$(cat exit)
size=$(wc -c <log)
from=$((size - ${CHUNK_BYTES} > $1 ? size - ${CHUNK_BYTES} : $1))
echo $state $from
tail -c +$((from + 1)) log | head -c ${CHUNK_BYTES}
`;

export interface Sighting {
  /** The exit code, once it has one. `gone`: the builder has booted anew. */
  state: "running" | "gone" | "killed" | number;
  offset: number;
  chunk: Buffer;
}

async function inBuilder(build: ImageBuild, command: GuestCommand, client: Client, signal: AbortSignal) {
  const path = pathOf(VirtualMachine, builderOf(build), "exec");
  const body = { ...command, timeoutSeconds: 60 };
  const answer = await client.send({ method: "POST", path, body, patience: seconds(90), signal });
  const { exitCode, stdout, stderr } = (await json(answer)) as GuestCommandResult;
  const complaint = Buffer.from(stderr, "base64").toString().slice(0, 300).replace(/\p{C}/gu, " ");
  if (exitCode !== 0) throw new Error(`its shell ended with ${exitCode}: ${complaint}`);
  return Buffer.from(stdout, "base64");
}

export async function launch(build: ImageBuild, client: Client, signal: AbortSignal): Promise<void> {
  const { script, args = [] } = build.spec;
  const stdin = Buffer.from(script).toString("base64");
  await inBuilder(build, { command: ["sh", "-c", LAUNCH, "sh", ...args], stdin }, client, signal);
}

export async function look(build: ImageBuild, client: Client, signal: AbortSignal): Promise<Sighting> {
  const command = ["sh", "-c", LOOK, "sh", `${build.status.log?.bytes ?? 0}`];
  const output = await inBuilder(build, { command }, client, signal);
  const [line, state, offset] =
    /^(running|gone|killed|\d{1,3}) (\d{1,15})\n/.exec(output.toString("latin1", 0, 32)) ?? [];
  if (!line) throw new Error("its shell gave an answer that makes no sense");
  return {
    state: state === "running" || state === "gone" || state === "killed" ? state : Number(state),
    offset: Number(offset),
    chunk: output.subarray(line.length),
  };
}
