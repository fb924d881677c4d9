import { isDeleting } from "../resources/definition/metadata.ts";
import { type PowerRequest, standing } from "../resources/power-request.ts";
import { secondsOf } from "../resources/values/duration.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { isApiError } from "../runtime/api-error.ts";
import { type Duration, minutes, seconds } from "../runtime/clock.ts";
import { waitFor } from "../runtime/wait.ts";
import type { Session } from "./session.ts";

export interface PowerFlags {
  wait: boolean;
  timeout?: Duration;
  force?: boolean;
}

interface PowerCommand {
  request(vm: VirtualMachine, force?: boolean): PowerRequest;
  /** What is printed after the VM's name: with --no-wait, and at the end of the wait. */
  requested: string;
  done: string;
}

const MOST_CONFLICTS = 10;

/** A command that patches a VM and waits for it to follow. */
export function powerCommand({ request, requested, done }: PowerCommand) {
  return async (session: Session, name: string, flags: PowerFlags): Promise<void> => {
    const asked = await store(session, name, (vm) => request(vm, flags.force));
    // A forced stop is the way to hurry a deletion, after which there is no VM left to follow.
    const wait = flags.wait && !(isDeleting(asked) && asked.spec.state === "Stopped");
    if (wait) await follow(session, asked, flags.timeout);
    console.log(`virtualmachine.skerry.dev/${name} ${wait ? done : requested}`);
  };
}

/** The request names the present run, so it is stored only on the version of the VM that it was made from. */
async function store({ client, namespace }: Session, name: string, request: (vm: VirtualMachine) => PowerRequest) {
  for (let conflicts = 0; ; conflicts++) {
    const vm = await client.get(VirtualMachine, { name, namespace });
    const { state, annotations } = request(vm);
    const { resourceVersion } = vm.metadata;
    const metadata = Object.keys(annotations).length > 0 ? { resourceVersion, annotations } : { resourceVersion };
    try {
      return await client.patch(VirtualMachine, vm.metadata, { metadata, spec: { state } });
    } catch (error) {
      if (!isApiError(error, "Conflict") || conflicts === MOST_CONFLICTS) throw error;
    }
  }
}

async function follow({ client, clock }: Session, asked: VirtualMachine, timeout?: Duration): Promise<void> {
  const { name } = asked.metadata;
  const about = (message: string) => (message.startsWith(`${name}:`) ? message : `${name}: ${message}`);
  let shown = "";
  const hasFollowed = (vm: VirtualMachine) => {
    const now = standing(vm, asked);
    if (now.is === "failed") throw new Error(about(now.why));
    if (now.is === "under way" && now.news && now.news !== shown) {
      shown = now.news;
      console.error(about(shown));
    }
    return now.is === "done";
  };
  const byDefault = minutes(5) + seconds(secondsOf(asked.spec.lifecycle.gracePeriod));
  await waitFor(client, VirtualMachine, asked.metadata, hasFollowed, { timeout: timeout ?? byDefault, clock });
}
