import { hasCode } from "../../runtime/errors.ts";
import { type UploadProgress, uploadImage } from "../../runtime/upload.ts";
import { share, withProgress } from "../progress.ts";
import type { Session } from "../session.ts";
import { uploadVolume, type VolumeFlags } from "../upload-volume.ts";

export async function run(session: Session, target: string | { name: string }, file: string, flags: VolumeFlags) {
  const isImage = typeof target === "string";
  const name = isImage ? target : target.name;
  const flag = Object.keys(flags).find((one) => one !== "output");
  if (isImage && flag) throw new Error(`--${flag} is for a Volume, which is named as volume/${name}`);
  await withProgress(name, async (show) => {
    if (isImage) await uploadImage(session.client, name, file, (progress) => show(describe(progress)));
    else await uploadVolume(session, name, file, flags, show);
  }).catch((error) => {
    throw hasCode(error, "ENOENT") ? new Error(`${name}: there is no file ${file}`) : error;
  });
  console.log(`${isImage ? "image" : "volume"}.skerry.dev/${name} uploaded`);
}

function describe({ step, done, total }: UploadProgress): string {
  if (step === "upload" && done >= total) return "the node is checking and converting it";
  return `${step === "checksum" ? "computing the checksum" : "sending"}, ${share(done, total)}`;
}
