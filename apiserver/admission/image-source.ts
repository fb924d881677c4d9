import { Image } from "../../resources/image.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { Volume } from "../../resources/volume.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn, describeAction } from "../access/rules.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

/** An Image hands a Volume's data to others, so only someone who could download that data may ask for one. */
export function imageSource(rights: Rights): Admission {
  return ({ kind, name, caller, previous, next }) => {
    const volume = kind === Image && !previous && (next as Image | undefined)?.spec.source.volume;
    if (!volume) return;
    const download = { ...actionOn("get", Snapshot, { namespace: volume.namespace }), resource: "snapshots/download" };
    const lacking = [actionOn("get", Volume, volume), download].find((action) => !rights.allows(caller, action));
    if (!lacking) return;
    const why = `copying Volume ${volume.name} takes the right to ${describeAction(lacking)}`;
    throw forbidden(kind, name, `${why}; ask for the role edit there`);
  };
}
