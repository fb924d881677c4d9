import { PROFILE_PATH, PROFILE_SECONDS } from "../../resources/monitoring.ts";
import { Node } from "../../resources/node.ts";
import { pathOf } from "../../runtime/client.ts";
import { type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { savePrivately, timeInName } from "../private-file.ts";
import type { Session } from "../session.ts";

interface Options {
  agent?: string;
  coordinator?: string;
  for?: Duration;
}

const ENDINGS = { cpu: "cpuprofile", heap: "heapsnapshot" };

export async function run(
  { client, clock }: Session,
  type: "cpu" | "heap",
  file: string | undefined,
  options: Options,
) {
  const { agent, coordinator, for: length = seconds(PROFILE_SECONDS.byDefault) } = options;
  if (type === "heap" && options.for) throw new Error("a heap snapshot is of one moment; leave --for out");
  if (length > seconds(PROFILE_SECONDS.most)) throw new Error(`--for can be at most ${PROFILE_SECONDS.most / 60}m`);
  const process = [agent ?? coordinator, agent ? "agent" : "apiserver"].filter(Boolean).join("-");
  const path = file ?? `${process}-${timeInName(clock.now())}.${ENDINGS[type]}`;

  await savePrivately(path, async () => {
    const profile = await client.send({
      method: "POST",
      path: agent ? pathOf(Node, { name: agent }, "profile") : PROFILE_PATH,
      query: { type, coordinator, seconds: type === "cpu" ? length / 1000 : undefined },
      patience: length + minutes(5),
    });
    if (type === "cpu") console.error(`watching ${process} for ${length / 1000} s`);
    return profile;
  });
  if (path !== "-") console.log(path);
  if (type === "heap") console.error("warning: this holds the keys and Secrets that the process has. Do not share it.");
}
