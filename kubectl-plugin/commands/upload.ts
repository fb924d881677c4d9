import { hasCode } from "../../runtime/errors.ts";
import { type UploadProgress, uploadImage } from "../../runtime/upload.ts";
import type { Session } from "../session.ts";

const CLEAR_LINE = "\r\x1b[K";

export async function run({ client }: Session, name: string, file: string): Promise<void> {
  let shown = "";
  const show = (line: string) => {
    if (process.stderr.isTTY && line !== shown) process.stderr.write(CLEAR_LINE + line);
    shown = line;
  };
  try {
    await uploadImage(client, name, file, (progress) => show(`${name}: ${describe(progress)}`));
  } catch (error) {
    throw hasCode(error, "ENOENT") ? new Error(`${name}: there is no file ${file}`) : error;
  } finally {
    show("");
  }
  console.log(`image.skerry.dev/${name} uploaded`);
}

function describe({ step, done, total }: UploadProgress): string {
  if (step === "upload" && done >= total) return "the node is checking and converting it";
  const share = `${Math.floor((100 * done) / total)}% of ${Math.ceil(total / 2 ** 20)}Mi`;
  return step === "checksum" ? `computing the checksum, ${share}` : `sending, ${share}`;
}
