import { closeSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Gi } from "../../resources/values/size.ts";
import { run } from "../../runtime/process.ts";
import { withScratchFolder } from "../../runtime/scratch-folder.ts";
import { CLUSTER, Qcow2Writer } from "./qcow2-writer.ts";

// A block counts 32768 clusters. With 32760 of data the first is just full, and one more needs a second.
test.each([0, 32760, 32761])("qemu-img finds no fault in a qcow2 with %i clusters, and reads its last", (count) =>
  withScratchFolder(async (folder) => {
    const path = join(folder, "disk.qcow2");
    const [file, hole] = [openSync(path, "w"), Buffer.alloc(CLUSTER)];
    const writer = new Qcow2Writer(3 * Gi, (parts, position) => {
      let at = position;
      for (const part of parts) {
        if (part !== hole) writeSync(file, part, 0, part.length, at);
        at += part.length;
      }
    });
    for (let index = 0; index < count; index++) writer.put(index, index < count - 1 ? hole : Buffer.alloc(CLUSTER, 7));
    writer.finish();
    closeSync(file);
    expect(await run("qemu-img", ["check", path])).toContain("No errors");
    if (count > 0) await run("qemu-io", ["-c", `read -P 7 ${(count - 1) * CLUSTER} 64k`, path]);
  }),
);
