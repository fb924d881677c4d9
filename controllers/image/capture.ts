import { stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, ownedBy, ownersOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { awaitedCapture } from "../../resources/image-capture.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { holdsFirmware, Volume } from "../../resources/volume.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { Mirror, View } from "../../runtime/mirror.ts";
import { type Outcome, referencesTo } from "../../runtime/reconciler.ts";
import { writersOf } from "../snapshot/indexes.ts";

const uncaptured = indexBy(Image, (image) => [awaitedCapture(image)?.namespace]);

const goBetweens = indexBy(Snapshot, (snapshot) =>
  ownersOf(snapshot).flatMap(({ kind, uid }) => (kind === Image.kind ? [uid] : [])),
);

export const capturesIn = ({ metadata }: { metadata: { namespace?: string } }, view: View) =>
  referencesTo(view.lookup(uncaptured, metadata.namespace ?? ""));

type Step =
  | { step: "Take"; volume: Volume }
  | { step: "Discard"; snapshot: Snapshot }
  | { step: "Wait"; verdict: Verdict }
  /** That node has the Snapshot, and makes the Image's file of it. */
  | { step: "Hand"; nodeName: string | undefined };

/** The next step towards a Snapshot of the Volume that no guest was writing to. */
export function decideCapture(volume: Volume | undefined, snapshot: Snapshot | undefined, view: View): Step {
  const wait = (verdict: Verdict): Step => ({ step: "Wait", verdict });
  if (snapshot && isDeleting(snapshot)) return wait(waiting("Retrying", "waiting for an earlier attempt to go"));
  if (snapshot?.status.takenAt) {
    // A guest may have started between the look and the Snapshot.
    if (snapshot.status.consistency !== "Offline") return { step: "Discard", snapshot };
    return { step: "Hand", nodeName: snapshot.status.nodeName };
  }
  if (snapshot) {
    const { state, message } = verdictOf(snapshot);
    return wait((state === "Stalled" ? stalled : waiting)("Copying", `Snapshot ${snapshot.metadata.name}: ${message}`));
  }
  if (!volume) return wait(waiting("VolumeNotFound", "waiting for the Volume in spec.source, which does not exist"));
  const { name, namespace } = volume.metadata;
  if (holdsFirmware(volume)) return wait(stalled("WrongVolume", `Volume ${name} is no disk; make an Image of one`));
  const vm = writersOf(volume.metadata, view)[0]?.spec.virtualMachine.name;
  if (!vm) return { step: "Take", volume };
  return wait(waiting("VolumeInUse", `it is made once VM ${vm} is stopped: kubectl skerry stop -n ${namespace} ${vm}`));
}

/** The pass for an Image that is still to be made of a Volume. Undefined for any other. */
export async function leadCapture(image: Image, mirror: Mirror): Promise<Outcome<Image> | undefined> {
  const { volume: source } = image.spec.source;
  if (!source) return undefined;
  const reference = awaitedCapture(image);
  const [snapshot] = mirror.lookup(goBetweens, image.metadata.uid);
  if (!reference || isDeleting(image)) {
    if (snapshot && !isDeleting(snapshot)) await mirror.delete(Snapshot, snapshot);
    return undefined;
  }
  const step = decideCapture(mirror.get(Volume, source), snapshot, mirror);
  if (step.step === "Hand") return { status: { nodeName: step.nodeName } };
  if (step.step === "Wait") return { verdict: step.verdict, status: { nodeName: undefined } };
  try {
    if (step.step === "Discard") await mirror.delete(Snapshot, step.snapshot);
    else {
      const metadata = { ...reference, ownerReferences: [ownedBy(image)] };
      await mirror.create(Snapshot, { metadata, spec: { volume: source.name } });
    }
    return {};
  } catch (error) {
    // The API server refuses what would exceed a quota.
    if (!isApiError(error, "Forbidden")) throw error;
    return { verdict: waiting("Refused", error.message), again: seconds(5) };
  }
}
