import { type Command, InvalidArgumentError, Option } from "commander";
import { duration } from "../arguments.ts";
import { command, program, running, subcommand } from "../program.ts";
import type { Copy } from "../sandboxes/copies.ts";
import { commandForEach, objectOutput, yielding } from "../subjects.ts";

const sandboxName = (text: string) => text.replace(/^sandbox(es)?(\.skerry\.dev)?\//i, "");

function variable(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ""] = /^([A-Za-z_]\w*)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError("Give NAME=VALUE, with letters, digits and _ in the name.");
  return { ...earlier, [name]: value };
}

function copy(text: string, earlier: Copy[] = []): Copy[] {
  const [from, to, ...more] = text.split(":");
  if (!from || to === "" || more.length > 0) throw new InvalidArgumentError("Give a path, or FROM:TO.");
  return [...earlier, { from, to }];
}

const leasing = (made: Command) =>
  made
    .option("--lifetime <duration>", "when the lease ends at the latest (default: the class's)", duration)
    .option("--metadata <name=value>", "reaches the machine as JSON and as a variable; can be repeated", variable)
    .option("--timeout <duration>", "how long to wait for the machine (default: the class's maxWait)", duration);

program.commandsGroup("Sandboxes:");

leasing(
  command("run", "Run a command in a clean sandbox, and release that", [
    "kubectl skerry run --class linux-build -- uname -a",
    "kubectl skerry run --class linux-build --copy-in src --copy-out src/out -- make -C src",
    "kubectl skerry run --sandbox job-4711 -i -- sh < script.sh",
  ])
    .usage("--class <name> [options] -- <command...>")
    .argument("<command...>", "the program and its arguments; no shell reads them")
    .option("--class <sandboxclass>", "the SandboxClass to lease a machine of"),
)
  .addOption(
    new Option("--sandbox <name>", "use this Sandbox instead, and do not release it")
      .argParser(sandboxName)
      .conflicts(["class", "lifetime", "metadata"]),
  )
  .option("--env <name=value>", "a variable for this command, which is not stored; can be repeated", variable)
  .option("-i, --stdin", "pass standard input to the command")
  .option("--copy-in <local[:remote]>", "copy a file or folder in first; can be repeated", copy)
  .option("--copy-out <remote[:local]>", "copy a file or folder out afterwards; can be repeated", copy)
  .showHelpAfterError("The command goes after --, as in: kubectl skerry run --class linux-build -- ls -l")
  .action(running(() => import("../commands/run.ts")));

const sandbox = command("sandbox", "Lease a machine for several steps, and reach it by SSH", [
  "kubectl skerry sandbox create job-4711 --class linux-build",
  "kubectl skerry sandbox release job-4711",
]);

const commands = () => import("../commands/sandbox.ts");

const onSandbox = (name: string, description: string, examples: string[]) =>
  subcommand(sandbox, name, description, examples).argument("<sandbox>", "NAME or sandbox/NAME", sandboxName);

leasing(
  subcommand(sandbox, "create", "Lease a machine, wait for it, and print the Sandbox's name", [
    "kubectl skerry sandbox create --class linux-build --lifetime 20m --metadata JOB_ID=4711",
  ])
    .argument("[name]", "the new Sandbox's name (default: a random one)")
    .requiredOption("--class <sandboxclass>", "the SandboxClass"),
)
  .addOption(objectOutput())
  .action(running(async () => ({ run: (await commands()).create })));

onSandbox("extend", "Make a lease last longer", ["kubectl skerry sandbox extend job-4711 30m"])
  .argument("<duration>", "by how much", duration)
  .addOption(objectOutput())
  .action(
    yielding(
      async () => ({ run: (await commands()).extend }),
      ([name]) => ({ kind: "sandbox", name }),
    ),
  );

commandForEach(
  { kind: "sandbox", plural: "Sandboxes", namespaced: true, read: sandboxName },
  [
    "release",
    "End leases, and destroy their machines",
    ["kubectl skerry sandbox release job-4711", "kubectl skerry sandbox release -l pipeline=42"],
  ],
  async () => ({ run: (await commands()).releaseOne }),
  sandbox,
)
  .option("--no-wait", "return as soon as the request is stored")
  .option("--timeout <duration>", "how long to wait (default: 10m)", duration);

onSandbox("ssh", "Open a shell in a sandbox, or run a command there, with ssh", [
  "kubectl skerry sandbox ssh job-4711",
  "kubectl skerry sandbox ssh job-4711 -- df -h",
])
  .argument("[command...]", "for the sandbox's shell")
  .action(running(async () => ({ run: (await commands()).ssh })));

onSandbox("ssh-config", "Make a key for ssh, scp and sftp, and print the file to give them with -F", [
  "kubectl skerry sandbox ssh-config job-4711 --dir access",
])
  .requiredOption("--dir <folder>", "where to write the files")
  .option("--valid <duration>", "for how long the key opens connections, up to 24h (default: 1h)", duration)
  .action(running(async () => ({ run: (await commands()).sshConfig })));

onSandbox("save", "End the lease of a VM, and keep its disk as an Image", [
  "kubectl skerry sandbox save job-4711 linux-with-tools",
])
  .argument("<name>", "the new Image's name")
  .option("--disk <name>", "which disk (default: the first)")
  .option("--shared", "open the Image to all namespaces, and not only to the Sandbox's and to classes")
  .option("--timeout <duration>", "how long to wait (default: 1h)", duration)
  .addOption(objectOutput())
  .action(
    yielding(
      () => import("../commands/save-sandbox.ts"),
      ([, name]) => ({ kind: "image", name }),
    ),
  );
