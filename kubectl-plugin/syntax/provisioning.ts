import { InvalidArgumentError } from "commander";
import { count, duration, size, vmName } from "../arguments.ts";
import { command, program } from "../program.ts";
import { objectOutput, yielding } from "../subjects.ts";

program.commandsGroup("Virtual machines:");

const each =
  (read: (text: string) => string = String) =>
  (text: string, earlier: string[] = []) => [...earlier, read(text)];

function vmKind(text: string): string {
  if (/^(vms?|virtualmachines?)$/i.test(text)) return text;
  throw new InvalidArgumentError("This creates only VMs: kubectl skerry create vm NAME");
}

command("create", "Create a VM from flags, or print its manifest", [
  "kubectl skerry create vm web --image debian-12 --size 20Gi --cpus 2 --memory 4Gi --ssh-key ~/.ssh/id_ed25519.pub",
  "kubectl skerry create vm web --template small --template debian --dry-run -o yaml > web.yaml",
])
  .usage("vm <name> [options]")
  .argument("<kind>", "vm", vmKind)
  .argument("<name>", "the new VM")
  .option("--template <name>", "a Template; a later one overrides an earlier, and flags override all", each())
  .option("--cpus <count>", "virtual CPUs (default: 1)", count)
  .option("--memory <size>", "memory (default: a Template's, else 1Gi)", size)
  .option("--image <name>", "the Image of the disk root")
  .option("--size <size>", "the size of the disk root (default: that of its Image)", size)
  .option("--pool <name>", "the Pool of the disks that these flags declare (default: default)")
  .option("--disk <size>", "a further, empty disk; can be repeated", each(size))
  .option("--volume <name>", "a Volume to attach; can be repeated", each())
  .option("--cdrom <image>", "an Image to put in a CD drive; can be repeated", each())
  .option(
    "--network <name>",
    "a network card, as NETWORK or NETWORK=ADDRESS; can be repeated (default: default)",
    each(),
  )
  .option("--firmware <type>", "bios or efi (default: bios)")
  .option("--ssh-key <file>", "a file of public keys for cloud-init; can be repeated", each())
  .option("--user-data <file>", "a file for cloud-init")
  .option("--label <key=value>", "a label; can be repeated", each())
  .option("--stopped", "create it without starting it")
  .option("--dry-run", "print the manifest and create nothing; this needs no cluster")
  .addOption(objectOutput())
  .action(async (_kind: string, name: string, flags: object) => {
    const { run } = await import("../commands/create.ts");
    await run(name, { ...program.opts(), ...flags });
  });

command("clone", "Copy a VM and its disks under a new identity; it may be running", [
  "kubectl skerry clone web web-2",
  "kubectl skerry clone web web-test --stopped",
])
  .argument("<vm>", "NAME or vm/NAME", vmName)
  .argument("<name>", "the new VM", vmName)
  .option("--stopped", "do not start the copy (default: it takes the state of the original)")
  .option("--timeout <duration>", "stop waiting after this long (default: 24h); run it again to go on", duration)
  .addOption(objectOutput())
  .action(
    yielding(
      () => import("../commands/clone.ts"),
      ([, name]) => ({ kind: "vm", name }),
    ),
  );
