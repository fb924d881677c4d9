import { VM_DRIVER } from "../../../resources/sandbox-drivers.ts";
import { METADATA_FILE, type SandboxCommand } from "../../../resources/sandbox-exec.ts";
import { hasEnded, type VirtualMachineInstance } from "../../../resources/virtual-machine-instance.ts";
import { isApiError } from "../../../runtime/api-error.ts";
import { aborted, backOff, type Clock, seconds, sleep } from "../../../runtime/clock.ts";
import { messageOf } from "../../../runtime/errors.ts";
import type { Run } from "../../../runtime/process.ts";
import type { Libvirt } from "../../libvirt/libvirt.ts";
import { elements, parseXml, valueAt } from "../../libvirt/xml.ts";
import { runInGuest } from "../../streams/exec.ts";
import { type Files, type Machine, MachineFailed, type SandboxDriver } from "../driver.ts";
import type { Home } from "../home.ts";
import { endKeeper, keeperOf } from "../keeper.ts";
import { unmet } from "../requirements.ts";
import { ENV_FILE, FILES_FOLDER, filesFor } from "../shell.ts";
import { portsOf, SLOTS, tapOf } from "./devices.ts";
import { GuestAgent } from "./guest-agent.ts";
import { openLink, PROXY_HOST, plugIn } from "./link.ts";
import { FORGETFUL, Session } from "./session.ts";
import { Slots } from "./slots.ts";

const NO_PORTS = 76;
/** The guest agent would make files that anybody in the guest may write. */
const FURNISH = `set -- /dev/vport*p${portsOf(SLOTS - 1).at(-1)?.number}; [ -c "$1" ] || exit ${NO_PORTS}
umask 022; mkdir -p ${FILES_FOLDER} "\${HOME:-/root}" && : >>${METADATA_FILE} && : >>${ENV_FILE}`;
const START_TIME = seconds(60);

interface World {
  instanceOf(home: Home): VirtualMachineInstance | undefined;
  libvirt: Libvirt;
  run: Run;
  clock: Clock;
  signal: AbortSignal;
}

/** What is worth remembering of a guest while the agent runs. */
interface Known {
  slots: Slots;
  isPlugged?: boolean;
  /** The sockets of its ports, by name. */
  paths?: Map<string | undefined, string | undefined>;
}

/** A VirtualMachine, which is started and removed like any other. This adds its link to the proxy, and its commands. */
export function vmDriver(world: World): SandboxDriver {
  const { instanceOf, libvirt, run, clock } = world;
  const guests = new Map<string, Known>();
  function known({ uid }: Machine): Known {
    const guest = guests.get(uid) ?? { slots: new Slots() };
    guests.set(uid, guest);
    return guest;
  }
  function uuidOf(machine: Machine): string {
    const instance = instanceOf(machine);
    if (!instance) throw new Error("its VM is gone");
    return instance.spec.uuid;
  }
  function isLive(home: Home): boolean {
    const instance = instanceOf(home);
    return instance !== undefined && !hasEnded(instance);
  }
  const furnish = (machine: Machine) =>
    runInGuest(
      { name: machine.name, uuid: uuidOf(machine), logFile: "" },
      { command: ["setsid", "sh", "-c", FURNISH], timeoutSeconds: 30 },
      world,
    );

  async function deliver(machine: Machine, files: Files): Promise<void> {
    const agent = new GuestAgent(libvirt, uuidOf(machine));
    const write = async () => {
      for (const [name, content] of Object.entries(files)) await agent.write(`${FILES_FOLDER}/${name}`, content);
    };
    // A guest that has rebooted has lost the folder.
    await write().catch(() => furnish(machine).then(write));
  }

  async function pathsOf(machine: Machine) {
    const guest = known(machine);
    guest.paths ??= new Map(
      elements(parseXml(await libvirt.xml(uuidOf(machine), "live")), "domain/devices/channel").map((channel) => [
        valueAt(channel, "target/@name"),
        valueAt(channel, "source/@path"),
      ]),
    );
    return guest.paths;
  }

  /** Resolves to the shell's exit code where that has ended before the command began, which is then safe to try again. */
  async function attempt(machine: Machine, command: SandboxCommand, signal: AbortSignal): Promise<Session | number> {
    const agent = new GuestAgent(libvirt, uuidOf(machine));
    const paths = await pathsOf(machine);
    const { slots } = known(machine);
    const slot = await slots.take(signal);
    const [input = "", out = "", err = ""] = portsOf(slot).map(({ name }) => paths.get(name));
    const session = new Session(command, slot, [input, out, err]);
    void aborted(session.closed).then(() => slots.giveBack(slot));
    const cancel = clock.after(START_TIME, () => session.end(new Error("its guest did not start the command")));
    try {
      const shellEnd = watchShell(agent, await agent.startShell(session.script), session, clock);
      const outcome = await Promise.race([session.begun.then(() => session), shellEnd]);
      if (outcome === session) return session;
      if (typeof outcome !== "number") throw session.closed.reason;
      return outcome;
    } catch (error) {
      session.end(new Error(messageOf(error)));
      throw error;
    } finally {
      cancel();
    }
  }

  return {
    proxyHost: PROXY_HOST,
    detect: async () => ({ problem: await unmet(VM_DRIVER, { dnsmasq: "dnsmasq-base", ip: "iproute2" }) }),

    async prepare(machine) {
      const keeper = await openLink(machine);
      const instance = instanceOf(machine);
      if (instance && hasEnded(instance))
        throw new MachineFailed(`its VM has stopped. ${instance.status.failure ?? ""}`);
      if (instance?.status.phase !== "Running") return "its VM is starting";
      if (!known(machine).isPlugged) await plugIn(tapOf(instance), keeper, run);
      known(machine).isPlugged = true;
      try {
        const { exitCode } = await furnish(machine);
        if (exitCode === NO_PORTS) return "its guest has not found its virtio-serial ports yet";
        if (exitCode !== 0) throw new MachineFailed(`its guest agent may not run sh, or not write to ${FILES_FOLDER}`);
      } catch (error) {
        if (isApiError(error, "GuestAgentNotReady")) return "its guest is booting, or has no qemu-guest-agent";
        if (!isApiError(error, "CommandNotFound", "CommandRefused")) throw error;
        throw new MachineFailed(`its guest must have sh and setsid, and allow guest-exec: ${messageOf(error)}`);
      }
      await pathsOf(machine);
      return undefined;
    },

    find: async (machine) => (isLive(machine) ? keeperOf(machine) : undefined),

    deliver,

    async exec(machine, command, signal) {
      for (let tries = 0; tries <= SLOTS; tries++) {
        const outcome = await attempt(machine, command, signal);
        if (outcome instanceof Session) return outcome.command;
        if (outcome === FORGETFUL) await deliver(machine, filesFor(machine.object, PROXY_HOST));
      }
      throw new Error("its guest cannot open the ports for commands");
    },

    async destroy(home) {
      // A guest may be given time to shut down, and its tap goes with the keeper.
      if (isLive(home)) return "its VM is stopping";
      await endKeeper(home, clock);
      guests.delete(home.uid);
      return undefined;
    },
  };
}

/** A session's shell outlives its streams, so its end is a session that has failed or was killed. Resolves to its code. */
async function watchShell(agent: GuestAgent, pid: number, session: Session, clock: Clock): Promise<number | undefined> {
  let hasBegun = false;
  void session.begun.then(() => {
    hasBegun = true;
  });
  try {
    for (let looks = 1; ; looks++) {
      await sleep(clock, backOff(looks, 500, seconds(5)), session.closed);
      if (session.closed.aborted) return undefined;
      const end = await agent.endOf(pid);
      if (!end) continue;
      session.end(end.signal ? 128 + end.signal : new Error("its shell in the guest has ended"));
      return hasBegun || end.signal ? undefined : (end.exitcode ?? 1);
    }
  } catch (error) {
    session.end(new Error(messageOf(error)));
    return undefined;
  }
}
