import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { chmod, chown, mkdir, readlink, realpath, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { NATIVE_DRIVER } from "../../resources/sandbox-drivers.ts";
import type { TerminalSize } from "../../resources/sandbox-exec.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { Clock } from "../../runtime/clock.ts";
import { exists, readText, unlessMissing, writeAtomically } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";
import { cgroupsFor, cgroupVersion, MOST_PROCESSES, makeCgroup, removeCgroup, WITHOUT_CGROUPS } from "./cgroups.ts";
import type { Machine, SandboxDriver } from "./driver.ts";
import type { Home } from "./home.ts";
import { endKeeper, hadKeeper, IDLE, keeperOf, SYSTEM_PATH, startKeeper, WHEN_RECORDED } from "./keeper.ts";
import { commandOf, deliverToFolder, filesFolder, launch } from "./local-command.ts";
import { unmet } from "./requirements.ts";
import { FILES_FOLDER, onTerminal, sizing, throughOwnPipes } from "./shell.ts";
import { firstIdOf, userIn } from "./user-ids.ts";

const USER = "sandbox";
const HOME = `/home/${USER}`;
const ENV = { PATH: SYSTEM_PATH, HOME, USER, LOGNAME: USER, SHELL: "/bin/sh", LANG: "C.UTF-8" };

/** All that it sees of the node, read-only. */
const SHOWN = ["/usr", "/etc", "/opt", "/bin", "/sbin", "/lib", "/lib32", "/lib64"];
/** These hold keys, or passwords of mirrors, that a careless mode would give away. */
const HIDDEN = ["/etc/ceph", "/etc/libvirt", "/etc/frr", "/etc/containers", "/etc/ssl/private", "/etc/apt/auth.conf.d"];
/** Its own, by their names in its folder. */
const WRITABLE = { home: HOME, tmp: "/tmp", "var-tmp": "/var/tmp" };

/** Enters the cgroups that come before `--`, and becomes what follows. */
const IN_CGROUPS = 'while [ "$1" != -- ]; do echo $$ >"$1/cgroup.procs" || exit 126; shift; done; shift; exec "$@"';

/** Leaves the agent's session keyring, which all jobs would share, for a new one. keyctl tells of that on stderr. */
const IN_NEW_KEYRING = `exec keyctl session - sh -c 'exec "$@" 2>&3 3>&-' sh "$@" 3>&2 2>/dev/null`;

const cgroupsOf = async ({ folder }: Home): Promise<string[]> =>
  JSON.parse((await readText(join(folder, "cgroups"))) ?? "[]");

interface World {
  /** The folder with all of Skerry's data on this node. */
  dataDir: string;
  lendIds(home: Home): Promise<number>;
  run: Run;
  clock: Clock;
}

/** Processes of the node, with its programs, under a user that is in no database but the machine's own. */
export function nativeDriver({ dataDir, lendIds, run, clock }: World): SandboxDriver {
  return {
    proxyHost: "127.0.0.1",
    async detect() {
      const problem = await unmet(NATIVE_DRIVER, {
        bwrap: "bubblewrap",
        keyctl: "keyutils",
        nsenter: "util-linux",
        script: "bsdutils",
      });
      return { problem, caveat: (await cgroupVersion()) ? undefined : WITHOUT_CGROUPS };
    },

    async prepare(machine) {
      if (await hadKeeper(machine)) return undefined;
      const cgroups = await cgroupsFor(`skerry-${machine.uid}`, machine.object.spec.resources);
      await writeAtomically(join(machine.folder, "cgroups"), JSON.stringify(cgroups.map(({ folder }) => folder)));
      for (const cgroup of cgroups) await makeCgroup(cgroup);
      const view = [...(await nodeView(dataDir)), ...(await ownView(machine, userIn(await lendIds(machine), machine)))];
      const apart = ["--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts", "--hostname", USER];
      const first = ["--as-pid-1", "--cap-drop", "ALL", "--info-fd", "3", "--", ...WHEN_RECORDED, "sh", "-c", IDLE];
      await startKeeper(machine, ["bwrap", ...view, ...apart, ...first], (report) => JSON.parse(report)["child-pid"]);
      return undefined;
    },

    find: keeperOf,
    deliver: deliverToFolder,

    exec: (machine, command) =>
      launch(machine, command, async (script) => {
        const nameFile = `/tmp/.terminal-${randomUUID()}`;
        const whole = command.terminal ? onTerminal(script, command.terminal, nameFile) : throughOwnPipes(script);
        const resize = async (size: TerminalSize) =>
          run("env", [
            "-i",
            `PATH=${SYSTEM_PATH}`,
            "setsid",
            "sh",
            ...(await entering(machine, `${sizing(size)} <"$(cat ${nameFile})"`)),
          ]);
        // The tenant's variables are set by the script, so no program that still runs as root is started with them.
        const child = spawn("sh", await entering(machine, whole), { detached: true, cwd: "/", env: ENV });
        return commandOf(child, command.terminal && resize);
      }),

    async destroy(home) {
      await endKeeper(home, clock);
      for (const folder of await cgroupsOf(home)) await removeCgroup(folder);
      return undefined;
    },
  };
}

async function nodeView(dataDir: string): Promise<string[]> {
  const args = ["--dev", "/dev", "--perms", "1777", "--tmpfs", "/dev/shm", "--proc", "/proc"];
  for (const path of SHOWN) {
    const target = await readlink(path).catch(() => undefined);
    args.push(...(target ? ["--symlink", target, path] : ["--ro-bind-try", path, path]));
  }
  for (const path of [...HIDDEN, dataDir]) {
    const real = await unlessMissing(realpath(path));
    if (real && SHOWN.some((shown) => real.startsWith(`${shown}/`))) args.push("--tmpfs", real);
  }
  return args;
}

async function ownView(home: Home, id: number): Promise<string[]> {
  // bwrap would make the folders above a mount point for root alone.
  const args = ["/home", "/var", "/run"].flatMap((path) => ["--perms", "0755", "--dir", path]);
  args.push("--ro-bind", await filesFolder(home), FILES_FOLDER);
  for (const [name, path] of Object.entries(WRITABLE)) {
    await mkdir(join(home.folder, name), { recursive: true });
    await chown(join(home.folder, name), id, id);
    args.push("--bind", join(home.folder, name), path);
  }
  const databases = {
    passwd: `root:x:0:0::/root:/bin/sh\n${USER}:x:${id}:${id}::${HOME}:/bin/sh\n`,
    group: `root:x:0:\n${USER}:x:${id}:\n`,
    hosts: `127.0.0.1 localhost ${USER}\n::1 localhost\n`,
  };
  for (const [name, content] of Object.entries(databases)) {
    await writeFile(join(home.folder, name), content);
    await chmod(join(home.folder, name), 0o644);
    if (await exists(`/etc/${name}`)) args.push("--ro-bind", join(home.folder, name), `/etc/${name}`);
  }
  return args;
}

/** The arguments with which the node's sh has the machine's run `script`, as its user and within its limits. */
async function entering(machine: Machine, script: string): Promise<string[]> {
  const [cgroups, first] = await Promise.all([cgroupsOf(machine), firstIdOf(machine)]);
  const keeper = await keeperOf(machine);
  if (!keeper || !first) throw new Error("its machine is gone");
  const id = `${userIn(first, machine)}`;
  const memory = cgroups.length > 0 ? [] : [`--data=${bytesOf(machine.object.spec.resources.memory)}`];
  return [
    ...["-c", IN_CGROUPS, "sh", ...cgroups, "--"],
    ...["sh", "-c", IN_NEW_KEYRING, "sh"],
    ...["prlimit", `--nproc=${MOST_PROCESSES}`, "--core=0", ...memory, "--"],
    ...["nsenter", `--target=${keeper}`, "--mount", "--uts", "--ipc", "--net", "--pid", "--root", "--wd", "--"],
    ...["setpriv", "--reuid", id, "--regid", id, "--clear-groups", "--no-new-privs", "--bounding-set=-all", "--"],
    ...["sh", "-c", script],
  ];
}
