import { rm } from "node:fs/promises";
import { join } from "node:path";
import { type Outgoing, writeOva } from "../../kubectl-plugin/moving/write-ova.ts";
import { Gi, Mi } from "../../resources/values/size.ts";
import { minutes } from "../../runtime/clock.ts";
import { chunksOf, wholeFile } from "../../runtime/extents.ts";
import { flush } from "../../runtime/files.ts";
import { run } from "../../runtime/process.ts";
import { withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

const ROUNDS = 3;
const DISK = 8 * Gi;
const DATA = 2 * Gi;

/** A system's disk: programs, which compress as those of a guest do, and then free space. */
async function* systemDisk(): AsyncGenerator<Buffer> {
  const program = await wholeFile(process.execPath);
  let done = 0;
  while (done < DATA) {
    for await (const chunk of chunksOf({ ...program, size: Math.min(program.size, DATA - done) })) {
      done += chunk.length;
      yield chunk;
    }
  }
  for (const zeros = Buffer.alloc(Mi); done < DISK; done += Mi) yield zeros.subarray(0, DISK - done);
}

/** From an OVA to a VM whose disk is whole and flushed, beside `qemu-img convert` of the VMDK in it, which flushes nothing. */
export const importOva = (): Promise<Measurement[]> =>
  withLab(1, async ({ lab, kubectl }) => {
    const at = (name: string) => join(lab.dir, name);
    const machine: Outgoing = {
      ...{
        name: "moved",
        cpus: 1,
        memoryBytes: 128 * Mi,
        firmware: "bios",
        secureBoot: false,
        tpm: false,
        hyperV: false,
      },
      disks: [{ name: "root", bus: "virtio", capacityBytes: DISK, read: systemDisk }],
      cards: [],
    };
    await writeOva(at("moved.ova"), machine, Date.now());
    await run("tar", ["-C", lab.dir, "-xf", at("moved.ova")], { deadline: minutes(5) });
    for (const name of ["moved.ova", "moved-disk1.vmdk"]) await flush(at(name));

    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) {
      const convert = ["convert", "-f", "vmdk", "-O", "qcow2", at("moved-disk1.vmdk"), at("twin.qcow2")];
      const byQemu = await timed(() => run("qemu-img", convert, { deadline: minutes(5) }));
      await rm(at("twin.qcow2"));
      const bySkerry = await timed(() => kubectl(["skerry", "import", at("moved.ova"), "--stopped"]));
      await kubectl(["delete", "vm/moved", "volume/moved-root"]);
      rounds.push({ byQemu, bySkerry });
    }
    const [value, baseline] = [median(rounds.map((one) => one.bySkerry)), median(rounds.map((one) => one.byQemu))];
    return [{ name: "import of an OVA with 2Gi of data (ms)", value, baseline, target: 1.5 }];
  });
