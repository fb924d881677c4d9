// The web console in Chromium, against a control plane whose nodes are stand-ins.
import { once } from "node:events";
import { createServer, type Server } from "node:https";
import type { AddressInfo } from "node:net";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { createAuthority, issue } from "../cmd/pki/issue.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { minutes, systemClock } from "../runtime/clock.ts";
import { KEY_HEADER, KEY_PROTOCOL, LINK_PATH, PROVIDER_PATH, SESSION_PATH } from "../runtime/console-protocol.ts";
import { SYNCED_BY } from "../runtime/git-sync/marks.ts";
import type { Connection } from "../runtime/transport.ts";
import { waitFor } from "../runtime/wait.ts";
import { press, signedIn, startBrowser, type Visit, visit } from "./support/browser.ts";
import { pidOf } from "./support/cluster.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { StandIns } from "./support/stand-ins.ts";
import { anonymous, ask, startSibling } from "./support/tenants.ts";

const MARKUP = `<img src=x onerror="document.title='run'"><script>document.title='run'</script>`;
const VMS = "/apis/skerry.dev/v1/namespaces/shop/virtualmachines";

let plane: ControlPlane;
let standIns: StandIns;
let browser: Browser;
let admin: Visit;
let nobody: Connection;

const vm = (name: string) => plane.client.get(VirtualMachine, { namespace: "shop", name });
const sees = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();

/** The token of a new ServiceAccount that has a role in shop. */
async function account(name: string, role: string): Promise<string> {
  const metadata = { name, namespace: "shop" };
  const post = (path: string, body: object) => ask(plane.connection, "POST", path, body);
  await post("/api/v1/namespaces/shop/serviceaccounts", { metadata });
  await post("/apis/rbac.authorization.k8s.io/v1/namespaces/shop/rolebindings", {
    metadata,
    roleRef: { kind: "ClusterRole", name: role },
    subjects: [{ kind: "ServiceAccount", ...metadata }],
  });
  return JSON.parse((await post(`/api/v1/namespaces/shop/serviceaccounts/${name}/token`, {})).body).status.token;
}

const newLink = async (of = plane.connection): Promise<string> =>
  JSON.parse((await ask(of, "POST", LINK_PATH)).body).code;

/** The headers of a new session. */
async function session(proof: object, at = nobody) {
  const { body, headers } = await ask(at, "POST", SESSION_PATH, proof);
  return { cookie: headers["set-cookie"]?.[0]?.split(";")[0] ?? "", [KEY_HEADER]: JSON.parse(body).key as string };
}

/** An HTTPS server of another party, on loopback. */
async function otherServer(): Promise<{ server: Server; port: number; ca: string }> {
  const authority = await createAuthority("other", Date.now());
  const leaf = { identity: { user: "site", groups: [] }, hosts: ["127.0.0.1"] };
  const server = createServer(await issue(leaf, authority, Date.now()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { server, port: (server.address() as AddressInfo).port, ca: authority.cert };
}

beforeAll(async () => {
  [plane, browser] = await Promise.all([startControlPlane(), startBrowser()]);
  nobody = anonymous(plane.connection);
  standIns = new StandIns(plane.client);
  standIns.tendsDisks = true;
  await standIns.add({ n1: {}, n2: {}, n3: {} });
  const machine = (name: string, spec: object, annotations?: object) => ({
    apiVersion: VirtualMachine.apiVersion,
    kind: VirtualMachine.kind,
    metadata: { name, namespace: "shop", annotations },
    spec: { memory: "1Gi", interfaces: [], ...spec },
  });
  await plane.apply(
    { apiVersion: "v1", kind: "Namespace", metadata: { name: "shop" } },
    machine("web", { description: MARKUP }, { [SYNCED_BY]: "shop/production", note: MARKUP }),
    machine("db", { disks: [{ name: "root", size: "1Gi" }] }),
  );
  admin = await signedIn(browser, plane);
  for (const name of ["web", "db"]) await waitFor(plane.client, VirtualMachine, { namespace: "shop", name }, isReady);
});

afterAll(async () => {
  await Promise.all([browser?.close(), standIns?.stop()]);
  await plane?.stop();
});

describe("the API server", () => {
  test("gives the page to a browser, and clients of the API what / always gave them", async () => {
    const { code, headers, body } = await ask(nobody, "GET", "/", "", { accept: "text/html,*/*" });
    expect(code).toBe(200);
    expect(headers["content-security-policy"]).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    expect(headers["content-security-policy"]).not.toContain("unsafe");
    expect(body).not.toMatch(/https?:/);
    expect((await ask(nobody, "GET", "/")).code).toBe(401);
    expect((await ask(plane.connection, "GET", "/", "", { accept: "application/json, */*" })).code).toBe(404);
    expect((await ask(nobody, "GET", "/console/assets/..%2F..%2Fpackage.json")).code).toBe(401);
    const licences = (await ask(nobody, "GET", "/console/assets/licences.txt")).body;
    for (const name of ["preact", "@novnc/novnc", "@xterm/xterm", "yaml"]) expect(licences).toContain(`\n${name} `);
  });

  test("takes a link once and a session until it is signed out, whichever server is asked", async () => {
    let ahead = 0;
    const sibling = await startSibling(plane, { clock: { ...systemClock, now: () => Date.now() + ahead } });
    onTestFinished(sibling.close);
    const there = { ...nobody, server: sibling.server };
    const link = await newLink();
    const tries = await Promise.all(
      [nobody, there, nobody, there].map((at) => ask(at, "POST", SESSION_PATH, { link })),
    );
    expect(tries.map(({ code }) => code).sort()).toEqual([201, 401, 401, 401]);

    const headers = await session({ link: await newLink() });
    expect((await ask(there, "GET", VMS, "", headers)).code).toBe(200);
    expect((await ask(there, "POST", LINK_PATH, "", headers)).code).toBe(401);
    const unused = await newLink();
    ahead = minutes(11);
    expect((await ask(there, "POST", SESSION_PATH, { link: unused })).code).toBe(401);
    ahead = minutes(12 * 60 + 1);
    expect((await ask(there, "GET", VMS, "", headers)).code).toBe(401);
    ahead = 0;

    const watch = new WebSocket(`${sibling.server}${VMS}?watch=true`, ["binary", KEY_PROTOCOL + headers[KEY_HEADER]], {
      ca: nobody.ca,
      headers: { cookie: headers.cookie },
    });
    expect(JSON.parse(`${await once(watch, "message").then(([data]) => data)}`)).toMatchObject({ type: "ADDED" });
    const cutOff = once(watch, "close");
    await ask(nobody, "DELETE", SESSION_PATH, "", headers);
    expect((await ask(there, "GET", VMS, "", headers)).code).toBe(401);
    await cutOff;
  });

  test("gives a link no more rights than its maker has, and for no longer", async () => {
    const headers = await session({ link: await newLink({ ...nobody, token: await account("brief", "view") }) });
    expect((await ask(nobody, "GET", VMS, "", headers)).code).toBe(200);
    expect((await ask(nobody, "DELETE", `${VMS}/web`, "", headers)).code).toBe(403);
    await ask(plane.connection, "DELETE", "/api/v1/namespaces/shop/serviceaccounts/brief");
    expect((await ask(nobody, "GET", VMS, "", headers)).code).toBe(401);
    expect((await ask(nobody, "POST", LINK_PATH)).code).toBe(401);
    expect((await ask(plane.connection, "POST", LINK_PATH, "", { "impersonate-user": "ann" })).code).toBe(400);
    for (const body of ["", "null", "[]", '{"token":1}'])
      expect((await ask(nobody, "POST", SESSION_PATH, body)).code).toBe(400);
  });

  test("refuses half a session, and a whole one or a certificate that another site's page uses", async () => {
    const { cookie, [KEY_HEADER]: key } = await session({ link: await newLink() });
    const codeOf = async (headers: Record<string, string>, of = nobody) =>
      (await ask(of, "GET", VMS, "", headers)).code;
    const origin = "https://127.0.0.1:1";
    expect(await codeOf({ cookie })).toBe(401);
    expect(await codeOf({ [KEY_HEADER]: key })).toBe(401);
    expect(await codeOf({ cookie, [KEY_HEADER]: key, origin })).toBe(403);
    expect(await codeOf({ cookie, [KEY_HEADER]: key, "sec-fetch-site": "same-site" })).toBe(403);
    expect(await codeOf({ origin, "user-agent": "Mozilla/5.0" }, plane.connection)).toBe(403);
    // WebSocket libraries make up an Origin.
    expect(await codeOf({ origin }, plane.connection)).toBe(200);
  });
});

describe("in a browser", () => {
  test("a page on another port of the same host can use neither the session nor its WebSockets, nor frame it", async () => {
    const { server, port } = await otherServer();
    server.on("request", (_request, response) => response.setHeader("content-type", "text/html").end("<p>other</p>"));
    const key = await admin.page.evaluate<string>(`localStorage.getItem("skerry.session-key")`);
    const page = await admin.page.context().newPage();
    await page.goto(`https://127.0.0.1:${port}/`);
    const opens = (from: Page, protocols: string[]) =>
      from.evaluate(`new Promise((resolve) => {
        const socket = new WebSocket("${nobody.server.replace("https", "wss")}${VMS}?watch=true", ${JSON.stringify(protocols)});
        socket.onmessage = () => resolve(true);
        socket.onclose = () => resolve(false);
      })`);
    expect(await opens(admin.page, ["binary", KEY_PROTOCOL + key])).toBe(true);
    expect(await opens(page, ["binary", KEY_PROTOCOL + key])).toBe(false);
    expect(await opens(page, [])).toBe(false);
    const body = JSON.stringify({ metadata: { name: "planted" }, spec: { memory: "1Gi" } });
    const options = JSON.stringify({ method: "POST", mode: "no-cors", credentials: "include" });
    await page.evaluate(
      `fetch("${nobody.server}${VMS}", { ...${options}, body: new Blob([${JSON.stringify(body)}]) }).catch(() => {})`,
    );
    expect((await ask(plane.connection, "GET", `${VMS}/planted`)).code).toBe(404);
    const framing = page.waitForEvent("console", (message) => message.text().includes("frame-ancestors"));
    await page.setContent(`<iframe src="${nobody.server}/"></iframe>`);
    await framing;
    await page.close();
  });

  test("every page shows, and what a user wrote stays text", async () => {
    const { page, show, faults } = admin;
    const pages = {
      "": "3 of 3",
      virtualmachines: "db",
      nodes: "n3",
      "nodes/n1": "If it died now",
      "storage/volumes": "db.root",
      "networks/default": "Leases",
      gitsyncs: "There are no syncs",
      "on-demand": "There are no sandboxes",
      events: "Message",
      "api/virtualmachines/fields": "Virtual CPUs",
      "virtualmachines/shop/gone": "There is no VirtualMachine shop/gone",
      "virtualmachines/shop/web/yaml": "<img src=x",
      "virtualmachines/shop/web": MARKUP,
    };
    for (const [path, text] of Object.entries(pages)) {
      await show(path);
      await expect.poll(() => page.locator("main").innerText(), { message: path }).toContain(text);
      expect(await page.locator("main img, main script").count()).toBe(0);
    }
    await expect.poll(() => page.title()).toBe("web · Skerry");
    expect(faults).toEqual([]);
  });

  test("picking a node shows where its VMs would go, as whatif does, and a move shows as it happens", async () => {
    const { page, show } = admin;
    const from = (await vm("web")).status.nodeName;
    const whatIf = JSON.parse(await plane.kubectlOk(["skerry", "whatif", "--lose", `${from}`, "-o", "json"]));
    const [{ to }] = whatIf.moves;
    await show("map");
    await page.getByRole("link", { name: from, exact: true }).press("Enter");
    await page
      .getByRole("region", { name: `Node ${to}` })
      .getByTitle("shop/web would restart here")
      .waitFor();
    await show(`map/${(await vm("db")).status.nodeName}`);
    await sees(page, "it has a local disk there");

    standIns.holding = true;
    await show("virtualmachines/shop/web");
    await press(page, "Migrate");
    await page.getByLabel("To", { exact: true }).selectOption(to);
    await press(page, "Migrate");
    await sees(page, "web is to move");
    await show("map");
    const target = page.getByRole("region", { name: `Node ${to}` });
    await target.getByTitle("shop/web is moving here").waitFor();
    standIns.holding = false;
    await target.getByTitle("shop/web: Running").waitFor();
  });

  test("Drain empties a node, and Ready brings its VMs home", async () => {
    const { page, show } = admin;
    const { nodeName: home = "" } = (await vm("db")).status;
    await show(`nodes/${home}`);
    await press(page, "Drain");
    await page.getByRole("dialog").getByRole("button", { name: "Drain" }).click();
    await expect.poll(async () => (await vm("db")).status.nodeName).not.toBe(home);
    expect((await plane.client.get(Node, { name: home })).spec.unschedulable).toBe(true);
    await press(page, "Ready");
    await page.getByRole("dialog").getByRole("button", { name: "Ready" }).click();
    await expect.poll(async () => (await vm("db")).status).toMatchObject({ nodeName: home, phase: "Running" });
  });

  test("an edit says that Git manages the VM and that it takes a restart, and overwrites nobody's change", async () => {
    const { page, show } = admin;
    const dialog = page.getByRole("dialog");
    await show("virtualmachines/shop/web");
    await press(page, "Edit");
    expect(await dialog.innerText()).toMatch(/Git manages this VirtualMachine, through the sync shop\/production/);
    await page.getByLabel("Memory").fill("2G B");
    await press(page, "Review");
    await dialog.getByText("must be a size with a unit").waitFor();
    await page.getByLabel("Memory").fill("2Gi");
    await press(page, "Review");
    await sees(page, "This takes a restart.");
    expect((await vm("web")).spec.memory).toBe("1Gi");
    await press(page, "Save");
    await expect.poll(async () => (await vm("web")).spec.memory).toBe("2Gi");

    await page.locator(".facts").getByText("2 GiB").waitFor();
    await press(page, "Edit");
    await plane.client.patch(VirtualMachine, { namespace: "shop", name: "web" }, { spec: { cpus: 2 } });
    await press(page, "Review");
    await sees(page, "Someone has changed spec.cpus meanwhile");
    await page.keyboard.press("Escape");
  });

  test("a viewer signs in by token, is offered nothing that would be refused, and is told what it may not see", async () => {
    const token = await account("viewer", "view");
    const { page, show, faults } = await visit(browser, `${nobody.server}/`);
    await page.getByLabel("Token").fill("nonsense");
    await press(page, "Sign in");
    await sees(page, "The token is not a JSON Web Token");
    await page.getByLabel("Token").fill(token);
    await press(page, "Sign in");
    await sees(page, "this is about shop only");

    const controls = (of: Page) => of.locator("main :is(button, .button):not(th *, .segments *)");
    for (const path of [
      "virtualmachines",
      "virtualmachines/shop/db",
      "storage/volumes",
      "volumes/shop/db.root",
      "networking",
      "gitsyncs",
      "on-demand",
      "api/configmaps",
    ]) {
      await Promise.all([show(path), admin.show(path)]);
      expect(await controls(page).allTextContents(), path).toEqual([]);
      await expect.poll(() => controls(admin.page).count(), { message: path }).toBeGreaterThan(0);
    }
    await show("virtualmachines/shop/db");
    const links = (name: string) => page.getByRole("navigation", { name }).getByRole("link").allInnerTexts();
    expect(await links("Tabs")).toEqual(["Summary", "Log", "Snapshots", "Migrations", "Events", "YAML"]);
    expect((await links("Pages")).join()).not.toMatch(/Map|Nodes/);
    await show("nodes");
    await sees(page, "You may not see nodes");

    await ask(plane.connection, "DELETE", "/api/v1/namespaces/shop/serviceaccounts/viewer");
    await sees(page, "The token's ServiceAccount was deleted");
    expect(faults).toEqual([]);
    await page.context().close();
  });

  test("a deletion names the disk that goes, and waits for the VM's name; all by keyboard", async () => {
    const { page, show } = admin;
    await show("virtualmachines");
    await page.keyboard.press("/");
    await page.keyboard.type("db");
    await sees(page, "1 found");
    for (const key of ["ArrowDown", "Enter"]) await page.keyboard.press(key);
    await page.getByRole("heading", { name: "db" }).waitFor();
    await show("virtualmachines/shop/db");
    await page.getByRole("button", { name: "More actions" }).press("Enter");
    for (const key of ["ArrowUp", "Enter"]) await page.keyboard.press(key);
    await page.getByRole("dialog").getByText("Volume shop/db.root").waitFor();
    expect(await page.getByRole("button", { name: "Delete" }).isDisabled()).toBe(true);
    await page.getByLabel("Type db to confirm").fill("db");
    await page.keyboard.press("Enter");
    await sees(page, "There is no VirtualMachine shop/db");
  });

  test("a user signs in at an OIDC provider, and out again", async () => {
    const { server, port, ca } = await otherServer();
    const issuer = `https://127.0.0.1:${port}`;
    const { privateKey } = await generateKeyPair("RS256", { extractable: true });
    const provider = new Provider(issuer, {
      jwks: { keys: [await exportJWK(privateKey)] },
      cookies: { keys: ["test"] },
      ttl: { Interaction: 3600, Session: 3600, Grant: 3600, IdToken: 3600, AccessToken: 3600 },
      features: { devInteractions: { enabled: false } },
      clients: [{ client_id: "skerry", client_secret: "s:3/cret", redirect_uris: [`${nobody.server}/`] }],
      findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
    });
    const serve = provider.callback();
    server.on("request", async (request, response) => {
      if (!request.url?.startsWith("/interaction/")) return serve(request, response);
      const grant = new provider.Grant({ accountId: "olga", clientId: "skerry" });
      grant.addOIDCScope("openid");
      const result = { login: { accountId: "olga" }, consent: { grantId: await grant.save() } };
      await provider.interactionFinished(request, response, result);
    });
    const secret = { metadata: { name: "oidc" }, stringData: { clientSecret: "s:3/cret" } };
    await ask(plane.connection, "POST", "/api/v1/namespaces/skerry-system/secrets", secret);
    const oidc = { issuer, clientId: "skerry", clientSecretName: "oidc", certificateAuthority: ca };
    await plane.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { oidc } });

    await expect.poll(async () => (await ask(nobody, "GET", PROVIDER_PATH)).body).toContain(`${issuer}/auth?`);
    const { page } = await visit(browser, `${nobody.server}/?code=planted&state=guessed`);
    await sees(page, "This sign-in was not begun in this tab");
    await page.goto(`${nobody.server}/#/nodes`);
    await press(page, `Sign in at 127.0.0.1:${port}`);
    await sees(page, "You may not see nodes");
    expect(await page.locator(".user").innerText()).toBe("oidc:olga");
    expect(page.url()).toBe(`${nobody.server}/#/nodes`);
    await press(page, "Sign out");
    await sees(page, "Sign in to Skerry");
    await page.context().close();
  });

  test("it says when the API server is away, and goes on by itself when that is back", async () => {
    const { page, show, faults } = admin;
    await show("virtualmachines");
    // The supervisor would bring it back at once.
    plane.supervisor.kill("SIGSTOP");
    process.kill(Number(await pidOf(plane.dir, "apiserver")), "SIGKILL");
    await sees(page, "What you see may be out of date").finally(() => plane.supervisor.kill("SIGCONT"));
    await page.getByText("Live", { exact: true }).waitFor();
    await plane.client.create(VirtualMachine, { metadata: { name: "later" }, spec: { memory: "1Gi" } });
    await page.getByRole("link", { name: "later" }).waitFor();
    expect(faults).toEqual([]);
  });
});
