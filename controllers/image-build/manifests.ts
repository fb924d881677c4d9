import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { ownedBy } from "../../resources/definition/metadata.ts";
import type { Image } from "../../resources/image.ts";
import { BUILT_BY, builderOf, type ImageBuild, outputOf } from "../../resources/image-build.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";

/** The name of the empty disk, and so its serial number in the guest. */
export const OUTPUT_DISK = "output";

export function builderManifest(build: ImageBuild): Manifest<VirtualMachine> {
  const { builder, output } = build.spec;
  const { image, cpus, memory, firmware, size, pool, networks, userData } = builder;
  return {
    metadata: { ...builderOf(build), ownerReferences: [ownedBy(build)] },
    spec: {
      description: `The builder of ImageBuild ${build.metadata.name}.`,
      cpus,
      memory,
      firmware,
      disks: [
        { name: "root", image, size, pool },
        ...(output.size ? [{ name: OUTPUT_DISK, size: output.size, pool }] : []),
      ],
      interfaces: networks.map((network) => ({ network })),
      // A cloud image sets up no network without this.
      cloudInit: { hostname: "builder", userData },
      // A script that was cut off may not be fit to run again.
      lifecycle: { gracePeriod: "5m", onCrash: "Stop", onGuestShutdown: "Stop" },
      availability: { restartOnNodeFailure: false },
    },
  };
}

/** It has no owner, since it is to outlive its build. */
export function imageManifest(build: ImageBuild): Manifest<Image> {
  const { size, namespaceSelector } = build.spec.output;
  const volume = { namespace: SYSTEM_NAMESPACE, name: `${builderOf(build).name}.${size ? OUTPUT_DISK : "root"}` };
  return {
    metadata: { ...outputOf(build), labels: { [BUILT_BY]: build.metadata.uid } },
    spec: { source: { volume }, namespaceSelector },
  };
}
