import { unescape as percentDecode } from "node:querystring";
import { stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Image } from "../../resources/image.ts";
import { backOff, type Clock, type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { TlsFiles } from "../../runtime/identities.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { share } from "../../runtime/share.ts";
import { BadImage } from "../intake/intake.ts";
import { Peer } from "../peers/peer.ts";
import { checksumOf, type ImageStore } from "./image-store.ts";

/** An Image's own URL, or other nodes that have it. */
type Origin = { url: string } | { copies: Copy[] };
type Copy = NonNullable<Image["status"]["copies"]>[number];

type World = { images: ImageStore; tls: TlsFiles; clock: Clock; signal: AbortSignal };

/** Each report is a write, which brings on another pass. */
const REPORT_EVERY = seconds(2);

interface Download {
  /** Changes when what has been fetched so far is of no use. */
  source: string;
  stop: AbortController;
  /** While an attempt is under way. */
  attempt?: Promise<void> | undefined;
  /** How far the attempt has come, and what the status was last told of that. */
  progress?: string | undefined;
  told?: { progress: string | undefined; at: Duration };
  failures: number;
  retryAt: Duration;
  verdict: Verdict;
}

/** fetch refuses a URL that holds a password, with an error that quotes it, so that is sent as Basic authentication. */
function requestFor(address: string): Request {
  const url = new URL(address);
  const headers = new Headers({ "accept-encoding": "identity" });
  if (url.username || url.password) {
    const pair = percentDecode(`${url.username}:${url.password}`);
    headers.set("authorization", `Basic ${Buffer.from(pair).toString("base64")}`);
  }
  url.username = "";
  url.password = "";
  return new Request(url, { headers });
}

/** The downloads of a node. They run beside the reconciler, so that an edit or a deletion can cut one short. */
export class Downloads {
  readonly #byImage = new Map<string, Download>();
  readonly #world: World;
  readonly #listeners: ((image: Image) => void)[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  /** Called when an attempt has ended, however it went. */
  onChange(listener: (image: Image) => void): void {
    this.#listeners.push(listener);
  }

  /** Begins or retries the download where that is due, and says how it stands. */
  async pursue(image: Image, origin: Origin): Promise<Outcome<Image>> {
    const source = JSON.stringify([image.metadata.uid, image.spec.source.sha256, "url" in origin && origin.url]);
    let download = this.#byImage.get(image.metadata.name);
    if (download?.source !== source) {
      await this.drop(image.metadata.name);
      download = {
        source,
        stop: new AbortController(),
        failures: 0,
        retryAt: 0,
        verdict: waiting("Downloading", "it is being downloaded"),
      };
      this.#byImage.set(image.metadata.name, download);
    }
    const now = this.#world.clock.elapsed();
    const { verdict, retryAt } = download;
    if (retryAt > now) return { verdict, status: { progress: undefined }, again: retryAt - now };
    download.attempt ??= this.#attempt(image, origin, download);
    if (!download.told || now - download.told.at >= REPORT_EVERY)
      download.told = { progress: download.progress, at: now };
    return { verdict, status: { progress: download.told.progress }, again: REPORT_EVERY };
  }

  async drop(name: string): Promise<void> {
    const download = this.#byImage.get(name);
    this.#byImage.delete(name);
    download?.stop.abort();
    await download?.attempt;
  }

  async #fetch(image: Image, url: string, download: Download, signal: AbortSignal): Promise<void> {
    // fetch gives up on a server that is silent for five minutes.
    const response = await fetch(requestFor(url), { signal });
    if (!response.ok || !response.body) {
      await response.body?.cancel();
      throw new Error(`the server answered ${response.status} ${response.statusText}`);
    }
    const total = Number(response.headers.get("content-length"));
    async function* counted(body: AsyncIterable<Uint8Array>) {
      let done = 0;
      for await (const chunk of body) {
        done += chunk.length;
        download.progress = share(done, total);
        yield chunk;
      }
      download.progress = "converting";
    }
    await this.#world.images.receive(image, counted(response.body), signal);
  }

  async #copy(image: Image, { nodeName, endpoint }: Copy, signal: AbortSignal): Promise<void> {
    const peer = new Peer(nodeName, endpoint, this.#world.tls);
    try {
      const query = { sha256: checksumOf(image) };
      const content = await peer.send({ method: "GET", path: `/images/${image.metadata.uid}/copy`, query, signal });
      await this.#world.images.receiveCopy(image, content, signal);
    } finally {
      peer.close();
    }
  }

  async #attempt(image: Image, origin: Origin, download: Download): Promise<void> {
    const { clock } = this.#world;
    const signal = AbortSignal.any([download.stop.signal, this.#world.signal]);
    try {
      if ("url" in origin) await this.#fetch(image, origin.url, download, signal);
      else await this.#copy(image, origin.copies[download.failures % origin.copies.length] as Copy, signal);
    } catch (error) {
      const final = error instanceof BadImage;
      const cause = messageOf(error instanceof TypeError && error.cause ? error.cause : error);
      download.verdict = final
        ? stalled(error.reason, error.message)
        : waiting(
            "DownloadFailed",
            `the download failed: ${cause}. It is tried again${"url" in origin ? "; check spec.source.url" : ""}`,
          );
      download.retryAt =
        clock.elapsed() +
        (final ? minutes(60) : backOff(++download.failures, seconds(2), "url" in origin ? minutes(5) : seconds(15)));
    }
    download.attempt = undefined;
    download.progress = undefined;
    for (const listener of this.#listeners) listener(image);
  }
}
