import { InvalidArgumentError } from "commander";
import { duration } from "../arguments.ts";
import { command, program, running } from "../program.ts";
import { objectOutput, yielding } from "../subjects.ts";

program.commandsGroup("Disks:");

const KINDS = {
  vm: /^(vms?|virtualmachines?)$/,
  volume: /^(vol|volumes?)$/,
  snapshot: /^(snap|snapshots?)$/,
};

/** Reads KIND/NAME, in any spelling that kubectl takes. Where there is one kind, NAME will do. */
const objectOf =
  <K extends keyof typeof KINDS>(...kinds: K[]) =>
  (text: string): { kind: K; name: string } => {
    const [, prefix, name] = /^(?:([a-z]+)(?:\.skerry\.dev)?\/)?([^/]+)$/i.exec(text) ?? [];
    const kind = kinds.find((one) => (prefix ? KINDS[one].test(prefix.toLowerCase()) : kinds.length === 1));
    if (kind && name) return { kind, name };
    throw new InvalidArgumentError(`Write ${kinds.map((one) => `${one}/NAME`).join(" or ")}.`);
  };

const TIMEOUT = [
  "--timeout <duration>",
  "stop waiting after this long (default: 24h); the work goes on",
  duration,
] as const;

command("snapshot", "Take a Snapshot of a Volume, or of all of a VM's disks", [
  "kubectl skerry snapshot vm/web before-upgrade",
  "kubectl skerry snapshot volume/data monday",
])
  .argument("<source>", "vm/NAME or volume/NAME", objectOf("vm", "volume"))
  .argument("<name>", "the new Snapshot")
  .option(...TIMEOUT)
  .addOption(objectOutput())
  .action(
    yielding(
      () => import("../commands/snapshot.ts"),
      ([, name]) => ({ kind: "snapshot", name }),
    ),
  );

command("rollback", "Put Volumes back to a Snapshot; what was written since is lost", [
  "kubectl skerry stop web && kubectl skerry rollback before-upgrade",
])
  .argument("<snapshot>", "NAME or snapshot/NAME", objectOf("snapshot"))
  .option("--cancel", "call off a rollback that is still copying")
  .option(...TIMEOUT)
  .addOption(objectOutput())
  .action(
    yielding(
      () => import("../commands/rollback.ts"),
      ([{ name }]) => ({ kind: "snapshot", name }),
    ),
  );

command("upload", "Make a local disk image or ISO file, plain or compressed, an Image or a Volume", [
  "kubectl skerry upload debian debian-12.qcow2",
  "kubectl skerry upload volume/data data.raw --pool fast --size 100Gi",
])
  .argument("<name>", "NAME for an Image, or volume/NAME; it is created if it does not exist", (text) =>
    text.includes("/") ? objectOf("volume")(text) : text,
  )
  .argument("<file>", "the file to send")
  .option("--pool <name>", "the Pool of a new Volume (default: default)")
  .option("--size <size>", "the size of a new Volume (default: that of the disk in the file)")
  .option("--raw", "take the file as a raw disk, whatever its first bytes look like")
  .addOption(objectOutput())
  .action(
    yielding(
      () => import("../commands/upload.ts"),
      ([target]) =>
        typeof target === "string" ? { kind: "image", name: target } : { kind: "volume", name: target.name },
    ),
  );

command("download", "Save a Volume, or a disk in a Snapshot, as a raw file", [
  "kubectl skerry download volume/data data.raw",
  "kubectl skerry download snapshot/before-upgrade root.raw --volume web.root",
])
  .argument("<source>", "volume/NAME or snapshot/NAME", objectOf("volume", "snapshot"))
  .argument("<file>", "the file to make, which must not exist")
  .option("--volume <name>", "which of a Snapshot's Volumes (default: its only disk)")
  .action(running(() => import("../commands/download.ts")));
