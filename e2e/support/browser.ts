import { type Browser, chromium, type Page } from "playwright-core";
import type { TestCluster } from "./cluster.ts";
import { succeed } from "./command.ts";

/** Chromium calls its maker unless told not to. No name resolves, so nothing can leave this machine. */
const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
];

export async function startBrowser(): Promise<Browser> {
  const executablePath = process.env.CHROMIUM ?? (await succeed(["sh", "-c", "command -v chromium"]));
  return chromium.launch({ executablePath, args: FLAGS });
}

/** One answer can lead to the next question, so one quiet moment proves nothing. */
const SETTLED = `(async () => {
  for (let quiet = 0; quiet < 3; ) {
    await new Promise((resolve) => setTimeout(resolve, 25));
    const main = document.querySelector("main[aria-busy=false]");
    const loads = [...document.querySelectorAll(".blank")].some(({ textContent }) => textContent.startsWith("Loading "));
    quiet = main && !loads ? quiet + 1 : 0;
  }
})()`;

export interface Visit {
  page: Page;
  /** Uncaught errors, breaches of the Content-Security-Policy, and requests to other origins than the first. */
  faults: string[];
  /** Goes to a page of the console, such as nodes/n1, and waits until it has all that it shows. */
  show(path: string): Promise<void>;
}

/** Opens an address in a profile of its own, on a laptop's screen. */
export async function visit(browser: Browser, url: string): Promise<Visit> {
  const context = await browser.newContext({
    ignoreHTTPSErrors: true,
    viewport: { width: 1366, height: 768 },
    reducedMotion: "reduce",
  });
  context.setDefaultTimeout(120_000);
  const page = await context.newPage();
  const { origin } = new URL(url);
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.stack ?? error.message));
  page.on("console", (message) => {
    const isRefusal = /^(Failed to load resource|WebSocket connection to)/.test(message.text());
    if (message.type() === "error" && !isRefusal) faults.push(message.text());
  });
  page.on(
    "request",
    (request) =>
      /^https?:/.test(request.url()) && !request.url().startsWith(`${origin}/`) && faults.push(request.url()),
  );
  await page.goto(url);
  async function show(path: string) {
    await page.goto(`${origin}/#/${path}`);
    await page.evaluate(SETTLED);
  }
  return { page, faults, show };
}

/** Signs in by the link that `kubectl skerry ui` prints. */
export async function signedIn(browser: Browser, user: TestCluster): Promise<Visit> {
  const opened = await visit(browser, await user.kubectlOk(["skerry", "ui"]));
  await opened.page.getByRole("button", { name: "Sign out" }).waitFor();
  return opened;
}

/** Where a dialog is open, its button is the last of that name. */
export const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).last().click();

/** How much of a guest's screen is not black. */
export const litPixels = (page: Page) =>
  page.evaluate<number>(`(() => {
    const canvas = document.querySelector(".surface canvas");
    if (!canvas?.width) return 0;
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, index) => index % 4 === 0 && value > 0).length;
  })()`);
