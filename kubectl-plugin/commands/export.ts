import { mkdir, readdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { stringify } from "yaml";
import { applyStages } from "../../resources/apply-order.ts";
import { parseLabelSelector } from "../../resources/definition/label-query.ts";
import { meets } from "../../resources/definition/selector.ts";
import { OSD } from "../../resources/osd.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { unlessMissing } from "../../runtime/files.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import { exportedKinds, manifestOf } from "../exported.ts";
import { type DataFormat, printData } from "../output.ts";
import { Readable } from "../readable.ts";
import type { Session } from "../session.ts";

interface Flags {
  dir?: string;
  /** The one namespace to export. */
  only?: string;
  selector?: string;
  allNamespaces?: boolean;
  output?: DataFormat;
}

// kubectl reads YAML 1.1, in which `no` and `12:30` are not text.
const documents = (manifests: object[]) =>
  manifests.map((one) => stringify(one, { compat: "yaml-1.1", lineWidth: 0 })).join("---\n");

export async function run({ client, clock, namespace }: Session, flags: Flags): Promise<void> {
  const { dir, only, selector = "", allNamespaces, output } = flags;
  const wanted = parseLabelSelector(selector);
  if ("problem" in wanted) throw new Error(`-l: ${wanted.problem}`);
  if (dir && (await unlessMissing(readdir(dir)))?.some((name) => !name.startsWith("."))) {
    throw new Error(`${dir} is not empty, and an export overwrites nothing; name a new folder`);
  }
  const cluster = new Readable(patientClient(client, clock));
  await cluster.list([VirtualMachine], [namespace]);
  if (allNamespaces && !cluster.covers(VirtualMachine))
    throw new Error("you may not list all namespaces; leave out -A");
  // A tenant is shown shared objects only in part, and applying that part would change them.
  const home = only ?? (cluster.covers(VirtualMachine) ? undefined : namespace);
  const kinds = exportedKinds.filter((kind) => kind.namespaced || !home);
  await cluster.list(kinds, [namespace]);
  const hidden = kinds.filter((kind) => !cluster.covers(kind, home));
  if (hidden.length === kinds.length) throw new Error(`you may list nothing in namespace ${home}; name yours with -n`);

  const files = new Map<string, object[]>();
  for (const { kind } of applyStages(kinds.map((one) => ({ kind: one }))).flat()) {
    for (const object of hidden.includes(kind) ? [] : cluster.all(kind)) {
      const { namespace: within } = object.metadata;
      const manifest =
        (!home || within === home) &&
        wanted.every((one) => meets(one, object.metadata.labels)) &&
        manifestOf(kind, object);
      const file = join(within ? `namespaces/${within}` : "cluster", `${kind.plural}.yaml`);
      if (manifest && !files.get(file)?.push(manifest)) files.set(file, [manifest]);
    }
  }

  const all = [...files.values()].flat();
  if (output === "json") printData({ apiVersion: "v1", kind: "List", items: all }, output);
  else if (!dir) process.stdout.write(documents(all));
  for (const [file, manifests] of dir ? files : []) {
    const path = join(dir ?? "", file);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, documents(manifests), { flag: "wx" });
  }
  console.error(`Exported ${all.length} objects of ${home ? `namespace ${home}` : "the cluster"}, and no Secrets.`);
  const wiping = cluster.all(OSD).flatMap(({ metadata, spec }) => (spec.wipe ? metadata.name : []));
  if (wiping.length > 0) {
    console.error(
      `warning: OSD ${some(wiping)} has spec.wipe, which erases its disks if it is ever made anew; remove that`,
    );
  }
  if (hidden.length > 0) console.error(`warning: you may not list ${hidden.map(({ plural }) => plural).join(", ")}`);
}
