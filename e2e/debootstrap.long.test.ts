// manifests/debootstrap.yaml, with its packages from a guest that serves them.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { debianImage } from "../lab/debian/image.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { ImageBuild } from "../resources/image-build.ts";
import { minutes } from "../runtime/clock.ts";
import { packageRoot } from "../runtime/installation.ts";
import { uploadImage } from "../runtime/upload.ts";
import { waitFor } from "../runtime/wait.ts";
import { debianRepository } from "./support/debian-repository.ts";
import { clearNamespace, createNamespace, Guest, TINY } from "./support/guests.ts";
import { isOver } from "./support/image-builds.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const NAMESPACE = "debootstrap";
const timeout = minutes(90);
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
});
afterAll(async () => {
  await clearNamespace(lab, NAMESPACE);
  const images = ["bookworm", "builder", "repository"].map((name) => `image/${name}`);
  await lab.kubectlOk(["delete", "--ignore-not-found", "imagebuild/bookworm", ...images]);
});

test("the debootstrap recipe makes an Image of Debian", { timeout }, async () => {
  const recipe: ImageBuild = parse(await readFile(join(packageRoot, "manifests/debootstrap.yaml"), "utf8"));
  const { script, builder } = recipe.spec;
  const packages = [/ install (.*)/, /^base=(.*)/m, /^loaders=(.*)/m].flatMap(
    (line) => line.exec(script)?.[1]?.split(/[ ,]/) ?? [],
  );
  await uploadImage(lab.client, "repository", await debianRepository("bookworm", packages));
  await uploadImage(lab.client, "builder", await debianImage());
  const disks = [...(TINY.disks ?? []), { name: "packages", image: "repository" }];
  const server = await new Guest(lab, NAMESPACE, "mirror").create({ ...TINY, disks });
  const mirror = `http://${(await server.ready()).status.interfaces?.[0]?.addresses[0]}`;
  await server.sh("mkdir /www; mount -r -t iso9660 /dev/vdb /www; httpd -h /www");

  const sources = 'echo "deb [trusted=yes] $2 $1 main" >/etc/apt/sources.list; rm -f /etc/apt/sources.list.d/*';
  await lab.apply({
    ...recipe,
    spec: {
      ...recipe.spec,
      // This builder has the guest agent, which the recipe's user-data would fetch from Debian.
      builder: { ...builder, image: "builder", userData: undefined },
      script: script.replace("set -eu\n", () => `set -eu\n${sources}\n`),
      args: ["bookworm", mirror, "", "--no-check-gpg"],
      timeout: "85m",
    },
  });
  const build = await waitFor(lab.client, ImageBuild, { name: "bookworm" }, isOver, { timeout });
  expect(isReady(build), `${build.status.failure}\n${build.status.log?.tail}`).toBe(true);
  expect(await lab.kubectlOk(["skerry", "logs", "imagebuild/bookworm"])).toContain(
    "Base system installed successfully",
  );
  await server.destroy();
});

test.each([
  ["bios", {}, ""],
  ["secure-boot", { firmware: "efi", secureBoot: true }, "Secure boot enabled"],
] as const)("that Image boots under %s, and gets its address", { timeout: minutes(20) }, async (name, spec, words) => {
  const disks = [{ name: "root", image: "bookworm" }];
  const guest = await new Guest(lab, NAMESPACE, name).create({ ...spec, memory: "512Mi", disks });
  const [address = "none"] = (await guest.ready()).status.interfaces?.[0]?.addresses ?? [];
  await expect.poll(() => guest.sh("ip -br address"), { timeout: minutes(15), interval: 2000 }).toContain(address);
  expect(await guest.sh("cat /etc/debian_version")).toMatch(/^12\./);
  expect(await guest.sh("dmesg | grep -o -m 1 'Secure boot enabled' || true")).toBe(words);
  await guest.destroy();
});
