import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { CONTAINER_DRIVER } from "../../resources/sandbox-drivers.ts";
import type { TerminalSize } from "../../resources/sandbox-exec.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { type Clock, minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { ProgramFailed, type Run } from "../../runtime/process.ts";
import { cgroupVersion, MOST_PROCESSES, WITHOUT_CGROUPS } from "./cgroups.ts";
import { type Machine, MachineFailed, type SandboxDriver } from "./driver.ts";
import type { Home } from "./home.ts";
import { hadKeeper, IDLE, keeperOf, recordKeeper } from "./keeper.ts";
import { commandOf, deliverToFolder, filesFolder, launch } from "./local-command.ts";
import { unmet } from "./requirements.ts";
import { FILES_FOLDER, sizing, throughOwnPipes } from "./shell.ts";
import { take } from "./take.ts";
import { firstIdOf, IDS_EACH } from "./user-ids.ts";

/**
 * Runs the script in $1. A command outlives the podman that started it, so this first tells its process id, and has it
 * lead a process group, which runc sees to and crun does not.
 */
const AS_LEADER = `printf %010d $$
kill -0 -$$ 2>/dev/null || ! command -v setsid >/dev/null || exec setsid sh -c "$1"
eval "$1"`;

const nameOf = ({ uid }: Home) => `skerry-${uid}`;

/** Only crun runs without cgroups, and it refuses the mix of both versions that is usual with version 1. */
async function runtimeOf(): Promise<string | undefined> {
  const version = await cgroupVersion();
  if (version === 2) return undefined;
  return version ? "runc" : "crun";
}

interface World {
  lendIds(home: Home): Promise<number>;
  run: Run;
  clock: Clock;
}

/** A podman container whose root is not the node's. */
export function containerDriver({ lendIds, run, clock }: World): SandboxDriver {
  const podman = (args: string[], deadline = minutes(2)) => run("podman", args, { deadline, tied: true });
  const pulls = new Map<string, { failure?: string }>();

  /** A pull goes on beside the passes, which would else wait for it with whatever is to be destroyed. */
  async function hasImage(image: string): Promise<boolean> {
    const { failure } = pulls.get(image) ?? {};
    if (failure) pulls.delete(image);
    if (pulls.has(image)) return false;
    try {
      await podman(["image", "exists", "--", image]);
      return true;
    } catch (error) {
      if (!(error instanceof ProgramFailed) || error.exitCode === null) throw error;
    }
    if (failure) throw new MachineFailed(`the image ${image} is not on the node, and cannot be pulled: ${failure}`);
    if (pulls.has(image)) return false;
    pulls.set(image, {});
    podman(["pull", "--quiet", "--", image], minutes(30)).then(
      () => pulls.delete(image),
      (error) => pulls.set(image, { failure: lastLineOf(error) }),
    );
    return false;
  }

  /** A podman that is killed halfway leaves processes that it does not know of. So it outlives the agent, and the next waits. */
  const inTurn = (home: Home, args: string[]) =>
    run("flock", ["--close", join(home.folder, "turn"), "podman", ...args], { deadline: minutes(10) });
  const remove = (home: Home) => inTurn(home, ["rm", "--force", "--ignore", "--volumes", "--time=0", nameOf(home)]);

  return {
    proxyHost: "127.0.0.1",
    async detect() {
      const runtime = await runtimeOf();
      const problem = await unmet(CONTAINER_DRIVER, { podman: "podman", ...(runtime && { [runtime]: runtime }) });
      return { problem, caveat: (await cgroupVersion()) ? undefined : WITHOUT_CGROUPS };
    },

    async prepare(machine) {
      if (await hadKeeper(machine)) return undefined;
      const image = machine.object.spec.container?.image ?? "";
      if (!(await hasImage(image))) return `the image ${image} is being pulled`;
      if (await firstIdOf(machine)) await remove(machine);
      const pidFile = join(machine.folder, "pid");
      const args = await runArguments(machine, await lendIds(machine));
      await inTurn(machine, [...args, `--pidfile=${pidFile}`, "--", image, "-c", IDLE]).catch((error) => {
        throw new MachineFailed(`podman could not start ${image}, which must have sh: ${lastLineOf(error)}`);
      });
      await recordKeeper(machine, Number(await readFile(pidFile, "utf8")));
      return undefined;
    },

    find: keeperOf,
    deliver: deliverToFolder,

    exec: (machine, command) =>
      launch(machine, command, async (launching) => {
        const { terminal } = command;
        const inside = (script: string, ...flags: string[]) => ["exec", ...flags, nameOf(machine), "sh", "-c", script];
        const script = terminal ? `${sizing(terminal)}\n${launching}` : throughOwnPipes(launching);
        const args = [...inside(AS_LEADER, "--interactive", "--detach-keys=", `--tty=${!!terminal}`), "sh", script];
        const nameFile = join(machine.folder, `terminal-${randomUUID()}`);
        const child = terminal ? spawnOnTerminal(args, terminal, nameFile) : spawn("podman", args, { detached: true });
        const running = commandOf(
          child,
          terminal &&
            (async ({ rows, columns }) =>
              run("stty", ["-F", (await readFile(nameFile, "utf8")).trim(), "rows", `${rows}`, "cols", `${columns}`])),
        );
        let isOver = false;
        child.once("close", () => {
          isOver = true;
          if (terminal) void rm(nameFile, { force: true }).catch(() => {});
        });
        const cancel = clock.after(minutes(1), running.hangUp);
        const pid = await take(running.stdout, 10).then(
          (digits) => Number(`${digits}`),
          () => Number.NaN,
        );
        cancel();
        if (!(pid > 1)) {
          const complaint = `${running.stderr.read() ?? ""}`.trim().slice(0, 300);
          running.hangUp();
          await running.gone();
          throw new Error(`podman could not start the command. ${complaint}`);
        }
        let killed: Promise<unknown> | undefined;
        return {
          ...running,
          gone: () => Promise.all([running.gone(), killed]),
          hangUp() {
            if (!isOver) killed ??= podman(inside(`kill -KILL -${pid} ${pid}`)).catch(() => {});
            running.hangUp();
          },
        };
      }),

    async destroy(home) {
      if (await firstIdOf(home)) await remove(home);
      return (await keeperOf(home)) ? `podman has not ended the container ${nameOf(home)}` : undefined;
    },
  };
}

const lastLineOf = (error: unknown) =>
  ((error instanceof ProgramFailed && error.stderr.trim()) || messageOf(error)).split("\n").at(-1)?.slice(0, 500) ||
  "no reason was given";

async function runArguments(machine: Machine, firstId: number): Promise<string[]> {
  const { cpus, memory } = machine.object.spec.resources;
  const [version, runtime, bytes] = [await cgroupVersion(), await runtimeOf(), bytesOf(memory)];
  const limits = [
    `--cpu-period=100000`,
    `--cpu-quota=${cpus * 100_000}`,
    `--memory=${bytes}`,
    `--memory-swap=${bytes}`,
    `--pids-limit=${MOST_PROCESSES}`,
  ];
  // With version 1, the container's cgroups go below the agent's own.
  const below = version === 1 ? ["--cgroups=no-conmon", "--cgroup-parent=."] : [];
  const files = /^Max open files\s+\S+\s+(\d+)/m.exec(await readFile("/proc/self/limits", "utf8"))?.[1] ?? 1024;
  return [
    ...(runtime ? [`--runtime=${runtime}`, "--cgroup-manager=cgroupfs"] : []),
    ...["run", "--detach", "--pull=never", `--name=${nameOf(machine)}`, `--label=dev.skerry.machine=${machine.name}`],
    ...["--network=none", "--hostname=sandbox", "--http-proxy=false", "--log-driver=none", "--no-healthcheck"],
    ...[`--uidmap=0:${firstId}:${IDS_EACH}`, `--gidmap=0:${firstId}:${IDS_EACH}`],
    ...(version ? [...limits, ...below] : ["--cgroups=disabled", `--ulimit=data=${bytes}`]),
    // podman's own defaults are more than some nodes may give.
    ...[`--ulimit=nofile=${files}`, `--ulimit=nproc=${MOST_PROCESSES}`, "--ulimit=core=0"],
    ...[`--mount=type=bind,source=${await filesFolder(machine)},target=${FILES_FOLDER},ro=true`, "--entrypoint=sh"],
  ];
}

/** podman takes a terminal's size only from one of its own. The node's shell gets the arguments as variables, unread. */
function spawnOnTerminal(args: string[], size: TerminalSize, nameFile: string): ChildProcessWithoutNullStreams {
  const variables = Object.fromEntries(args.map((value, at) => [`SKERRY_${at}`, value]));
  const words = Object.keys(variables).map((name) => `"$${name}"`);
  const script = `tty >"$SKERRY_NAME"; ${sizing(size)}; exec podman ${words.join(" ")}`;
  const env = { ...process.env, ...variables, SKERRY_NAME: nameFile, SHELL: "/bin/sh" };
  return spawn("script", ["-qefc", script, "/dev/null"], { detached: true, env });
}
