import { open } from "node:fs/promises";
import { Mi } from "../resources/values/size.ts";
import { publish } from "./files.ts";

const ZEROS = Buffer.alloc(Mi);

/** Writes a file that is whole and on disk once it has its name. Runs of zeros become holes, as discards left them. */
export async function receiveFile(body: AsyncIterable<Buffer>, path: string): Promise<void> {
  const draft = `${path}.draft`;
  const file = await open(draft, "w", 0o600);
  try {
    let length = 0;
    for await (const chunk of body) {
      let done = chunk.equals(ZEROS.subarray(0, chunk.length)) ? chunk.length : 0;
      while (done < chunk.length)
        done += (await file.write(chunk, done, chunk.length - done, length + done)).bytesWritten;
      length += chunk.length;
    }
    await file.truncate(length);
  } finally {
    await file.close();
  }
  await publish(draft, path);
}
