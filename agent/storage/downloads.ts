import { unescape as percentDecode } from "node:querystring";
import { stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Image } from "../../resources/image.ts";
import { backOff, type Clock, type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { BadImage, type ImageStore } from "./image-store.ts";

interface Download {
  /** The URL and the checksum. */
  source: string;
  stop: AbortController;
  /** While an attempt is under way. */
  attempt?: Promise<void> | undefined;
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
  readonly #world: { images: ImageStore; clock: Clock; signal: AbortSignal };
  readonly #listeners: ((image: Image) => void)[] = [];

  constructor(world: { images: ImageStore; clock: Clock; signal: AbortSignal }) {
    this.#world = world;
  }

  /** Called when an attempt has ended, however it went. */
  onChange(listener: (image: Image) => void): void {
    this.#listeners.push(listener);
  }

  /** Begins or retries the download where that is due, and says how it stands. */
  async pursue(image: Image, url: string): Promise<{ verdict: Verdict; again?: Duration }> {
    const source = `${url} ${image.spec.source.sha256}`;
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
    const wait = download.retryAt - this.#world.clock.elapsed();
    if (wait > 0) return { verdict: download.verdict, again: wait };
    download.attempt ??= this.#attempt(image, url, download);
    return { verdict: download.verdict };
  }

  async drop(name: string): Promise<void> {
    const download = this.#byImage.get(name);
    this.#byImage.delete(name);
    download?.stop.abort();
    await download?.attempt;
  }

  async #attempt(image: Image, url: string, download: Download): Promise<void> {
    const { images, clock } = this.#world;
    const signal = AbortSignal.any([download.stop.signal, this.#world.signal]);
    try {
      // fetch gives up on a server that is silent for five minutes.
      const response = await fetch(requestFor(url), { signal });
      if (!response.ok || !response.body) {
        await response.body?.cancel();
        throw new Error(`the server answered ${response.status} ${response.statusText}`);
      }
      await images.receive(image, response.body, signal);
    } catch (error) {
      const final = error instanceof BadImage;
      const cause = messageOf(error instanceof TypeError && error.cause ? error.cause : error);
      download.verdict = final
        ? stalled(error.reason, error.message)
        : waiting("DownloadFailed", `the download failed: ${cause}. It is tried again; check spec.source.url`);
      download.retryAt = clock.elapsed() + (final ? minutes(60) : backOff(++download.failures, seconds(2), minutes(5)));
    }
    download.attempt = undefined;
    for (const listener of this.#listeners) listener(image);
  }
}
