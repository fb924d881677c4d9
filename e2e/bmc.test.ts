import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import type { KeyPair } from "../cmd/pki/certificates.ts";
import { createAuthority, issue } from "../cmd/pki/issue.ts";
import type { BmcAccess } from "../controllers/fence/bmc/bmc.ts";
import { createBmcs } from "../controllers/fence/bmc/index.ts";
import { minutes } from "../runtime/clock.ts";
import { exists } from "../runtime/files.ts";
import { ManualClock } from "../runtime/manual-clock.ts";
import { ProgramFailed, type Run, type RunOptions, run } from "../runtime/process.ts";
import { bmcContract, failureOf, NEVER } from "./support/bmc-contract.ts";
import { startIpmiSim } from "./support/ipmi-sim.ts";
import { answer, SYSTEM, SYSTEMS, startRedfishMock, systemDocument } from "./support/redfish-mock.ts";
import { scratchDir } from "./support/scratch.ts";

const bmcs = createBmcs(run);
const QUICKLY = { interval: 10 };

async function expectRefusal(call: Promise<unknown>, words: string | RegExp) {
  const { reason, message } = await failureOf(call);
  expect(message).toMatch(words);
  expect(reason).toBe("BmcRefused");
}

function setEnvironment(name: string, value: string) {
  vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

describe("IPMI", () => {
  bmcContract(async () => ({ bmcs, ...(await startIpmiSim()) }));

  /** For tests in which no packet is sent. */
  const unused: BmcAccess = { address: "ipmi://127.0.0.1", credentialsSecret: "bmc", username: "u", password: "word" };

  function recording(inner: Run = run) {
    const calls: { args: readonly string[]; options: RunOptions | undefined }[] = [];
    const recorded = createBmcs((program, args, options) => {
      calls.push({ args, options });
      return inner(program, args, options);
    });
    return { recorded, calls, suites: () => calls.map(({ args }) => args[args.indexOf("-C") + 1]) };
  }

  it("tries cipher suite 17 and then 3, and reports the one that worked", async () => {
    const { access } = await startIpmiSim();
    const { recorded, suites } = recording();
    expect(await recorded.read(access, NEVER)).toEqual({ power: "On", cipherSuite: 3 });
    expect(suites()).toEqual(["17", "3"]);
  });

  it("keeps to a cipher suite that is given", async () => {
    const { access } = await startIpmiSim();
    await expectRefusal(bmcs.read({ ...access, cipherSuite: 17 }, NEVER), /cipher suite 17;.*spec\.bmc\.cipherSuite/);
  });

  it.each([
    ["a dead BMC", "Get Auth Capabilities error", "BmcUnreachable"],
    ["a wrong password", "> RAKP 2 HMAC is invalid", "BmcRefused"],
  ])("tries no second cipher suite on %s", async (_, line, reason) => {
    const stderr = `${line}\nError: Unable to establish IPMI v2 / RMCP+ session\n`;
    const { recorded, suites } = recording(() => Promise.reject(new ProgramFailed("failed", 1, stderr)));
    expect((await failureOf(recorded.read(unused, NEVER))).reason).toBe(reason);
    expect(suites()).toEqual(["17"]);
  });

  it("passes the password in the environment alone, over any that is inherited", async () => {
    const { access } = await startIpmiSim();
    for (const name of ["IPMI_PASSWORD", "IPMITOOL_PASSWORD"]) setEnvironment(name, "inherited");
    const { recorded, calls } = recording();
    await recorded.read({ ...access, cipherSuite: 3 }, NEVER);
    expect(calls).toMatchObject([{ options: { tied: true } }]);
    expect(calls[0]?.args.join(" ")).not.toContain(access.password);
  });

  it("takes a user name that looks like an option as a name", async () => {
    const { access } = await startIpmiSim("-V");
    expect(await bmcs.read(access, NEVER)).toMatchObject({ power: "On" });
  });

  it.each(["ipmi://-V", "ipmi://u:word@127.0.0.1", "telnet://127.0.0.1"])("runs nothing for %s", async (address) => {
    const { recorded, calls } = recording(async () => "");
    const { message } = await failureOf(recorded.read({ ...unused, address }, NEVER));
    expect(message).toMatch(/^spec\.bmc\.address must be/);
    expect(message).not.toContain(address);
    expect(calls).toEqual([]);
  });

  it.each(["twenty-one-bytes-long", "with\0nul"])("says that %j cannot be a password", async (password) => {
    const { recorded } = recording(async () => "");
    await expectRefusal(recorded.read({ ...unused, password }, NEVER), /password in the Secret bmc: .* 20 bytes/);
  });

  it("gives ipmitool an IPv6 address without its brackets, and port 623", async () => {
    const { recorded, calls } = recording(async () => "Chassis Power is on\n");
    await recorded.read({ ...unused, address: "ipmi://[::1]" }, NEVER);
    expect(calls[0]?.args.join(" ")).toContain("-H ::1 -p 623");
  });

  it.each(["", "Chassis Power is offline\n", "Chassis Power is on\nChassis Power is off\n"])(
    "does not take %j for a reading",
    (output) => expectRefusal(createBmcs(async () => output).read(unused, NEVER), "neither on nor off"),
  );

  it("says so when ipmitool is not installed", async () => {
    const missing = join(await scratchDir(), "ipmitool");
    const without = createBmcs((_, args, options) => run(missing, args, options));
    expect((await failureOf(without.read(unused, NEVER))).message).toContain("install ipmitool");
  });

  it("ends the program when the caller gives up", async () => {
    const file = join(await scratchDir(), "pid");
    const script = 'echo $$ > "$0.new"; mv "$0.new" "$0"; exec sleep 600';
    const hanging = createBmcs((_, __, options) =>
      run("sh", ["-c", script, file], { ...options, deadline: minutes(10) }),
    );
    const caller = new AbortController();
    const failure = failureOf(hanging.read(unused, caller.signal));
    await expect.poll(() => exists(file), QUICKLY).toBe(true);
    caller.abort();
    expect((await failure).message).toContain("given up");
    const pid = Number(await readFile(file, "utf8"));
    await expect.poll(() => exists(`/proc/${pid}`), QUICKLY).toBe(false);
  });
});

describe("Redfish", () => {
  async function start(certificate?: KeyPair) {
    const mock = await startRedfishMock(certificate);
    onTestFinished(mock.stop);
    return mock;
  }

  async function startCertified(host: string) {
    const authority = await createAuthority("company", Date.now());
    const leaf = { identity: { user: "bmc", groups: [] }, hosts: [host] };
    return { mock: await start(await issue(leaf, authority, Date.now())), ca: authority.cert };
  }

  bmcContract(async () => {
    const mock = await start();
    return {
      bmcs,
      access: mock.access,
      power: () => (mock.power === "Off" ? "Off" : "On"),
      setPower: (power) => void Object.assign(mock, { power }),
      setCommands(fate) {
        if (fate === "Ignored") mock.readingsUntilOff = Infinity;
        else mock.rejectsWhenAlreadyThere = true;
      },
      silence: () => void Object.assign(mock, { silent: true }),
    };
  });

  it("pulls the plug, and reads On for as long as the machine is on its way off", async () => {
    const mock = await start();
    mock.readingsUntilOff = 2;
    await bmcs.switchTo("Off", mock.access, NEVER);
    expect(mock.commands).toEqual(["ForceOff"]);
    for (const power of ["On", "On", "Off"]) expect(await bmcs.read(mock.access, NEVER)).toEqual({ power });
  });

  it.each(["PoweringOn", "Paused"])("reads %s as On", async (power) => {
    const mock = Object.assign(await start(), { power });
    expect(await bmcs.read(mock.access, NEVER)).toEqual({ power: "On" });
  });

  it.each([null, "Unknown", "off"])("does not take the PowerState %j for a reading", async (power) => {
    const mock = Object.assign(await start(), { power });
    await expectRefusal(bmcs.read(mock.access, NEVER), "neither on nor off");
  });

  it("makes all requests of a call on one connection", async () => {
    const mock = await start();
    await bmcs.switchTo("Off", mock.access, NEVER);
    expect(mock.seen).toEqual({ connections: 1, requests: 3 });
  });

  it("does not guess among several systems, and uses the one that the address names", async () => {
    const { access, routes, commands } = await start();
    const Members = [SYSTEM, `${SYSTEMS}/2`].map((link) => ({ "@odata.id": link }));
    routes[SYSTEMS] = (response) => answer(response, 200, { Members });
    await expectRefusal(bmcs.switchTo("Off", access, NEVER), `several systems (${SYSTEM}, ${SYSTEMS}/2)`);
    routes[SYSTEMS] = (response) => answer(response, 200, { Members: [Members[0]], "Members@odata.nextLink": "?p=2" });
    await expectRefusal(bmcs.switchTo("Off", access, NEVER), "several systems");
    expect(commands).toEqual([]);
    await bmcs.switchTo("Off", { ...access, address: access.address + SYSTEM }, NEVER);
    expect(commands).toEqual(["ForceOff"]);
  });

  it("does not take a chassis's power for the server's", async () => {
    const { access, routes } = await start();
    const path = "/redfish/v1/Chassis/1";
    routes[path] = (response) => answer(response, 200, { "@odata.type": "#Chassis.v1_0_0.Chassis", PowerState: "Off" });
    await expectRefusal(bmcs.read({ ...access, address: access.address + path }, NEVER), "no ComputerSystem");
  });

  it("follows neither a redirect nor a link to another service", async () => {
    const [{ access, routes }, other] = [await start(), await start()];
    const elsewhere = other.access.address.replace("redfish:", "https:") + SYSTEM;
    routes[SYSTEM] = (response) => answer(response, 200, systemDocument("On", elsewhere));
    await expectRefusal(bmcs.switchTo("Off", access, NEVER), /links to .* not followed/);
    routes[SYSTEM] = (response) => response.writeHead(307, { Location: elsewhere }).end();
    await expectRefusal(bmcs.read(access, NEVER), /redirects .* not followed/);
    routes[SYSTEMS] = (response) => answer(response, 200, { Members: [{ "@odata.id": elsewhere.slice(6) }] });
    await expectRefusal(bmcs.read(access, NEVER), /links to .* not followed/);
    expect(other.seen.connections).toBe(0);
  });

  it("repeats the BMC's words, but not a password in them", async () => {
    const { access, routes } = await start();
    routes[SYSTEM] = (response) => answer(response, 500, { error: { message: `no luck\nwith ${access.password}` } });
    await expectRefusal(bmcs.read(access, NEVER), '500 "no luck with ***"');
  });

  it("refuses a web page, and an answer that is too large", async () => {
    const { access, routes } = await start();
    routes[SYSTEMS] = (response) => response.end("<html>");
    await expectRefusal(bmcs.read(access, NEVER), "lists nothing");
    routes[SYSTEMS] = (response) => response.write(Buffer.alloc(2 ** 21));
    await expectRefusal(bmcs.read(access, NEVER), "more than 1Mi");
  });

  it.each(["the deadline", "the caller's word"])("drops an answer that never ends, at %s", async (when) => {
    const { access, routes } = await start();
    const [clock, caller] = [new ManualClock(), new AbortController()];
    const dropped = new Promise((resolve) => {
      routes[SYSTEM] = (response) => {
        response.on("close", resolve);
        response.write("{", () => (when === "the deadline" ? clock.advance(minutes(1)) : caller.abort()));
      };
    });
    expect((await failureOf(createBmcs(run, clock).read(access, caller.signal))).reason).toBe("BmcUnreachable");
    await dropped;
  });

  it("reports a closed port as unreachable", async () => {
    const { access, stop } = await start();
    await stop();
    expect((await failureOf(bmcs.read(access, NEVER))).reason).toBe("BmcUnreachable");
  });

  it("trusts a pinned self-signed certificate of any name", async () => {
    const cwd = await scratchDir();
    const request =
      "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=idrac -keyout key -out cert";
    await run("openssl", [...request.split(" "), "-addext", "basicConstraints=CA:FALSE"], { cwd });
    const read = (name: string) => readFile(join(cwd, name), "utf8");
    const { access } = await start({ cert: await read("cert"), key: await read("key") });
    expect(await bmcs.read(access, NEVER)).toEqual({ power: "On" });
  });

  it("sends no password to a BMC whose certificate is not the trusted one", async () => {
    const [{ access, seen }, other] = [await start(), await start()];
    for (const ca of [undefined, other.access.ca]) {
      await expectRefusal(bmcs.read({ ...access, ca }, NEVER), /not trusted .* ca\.crt in the Secret bmc/);
    }
    await expectRefusal(bmcs.read({ ...access, ca: "nonsense" }, NEVER), "must be PEM");
    expect(seen.requests).toBe(0);
  });

  it("trusts an authority only for a certificate that names the BMC's address", async () => {
    const [right, wrong] = [await startCertified("127.0.0.1"), await startCertified("another.invalid")];
    expect(await bmcs.read({ ...right.mock.access, ca: right.ca }, NEVER)).toEqual({ power: "On" });
    await expectRefusal(bmcs.read({ ...wrong.mock.access, ca: wrong.ca }, NEVER), "not trusted");
    expect(wrong.mock.seen.requests).toBe(0);
  });

  it("trusts the system's authorities where the Secret has none", async () => {
    const { mock, ca } = await startCertified("127.0.0.1");
    const file = join(await scratchDir(), "authorities.crt");
    await writeFile(file, ca);
    setEnvironment("SSL_CERT_FILE", file);
    expect(await bmcs.read({ ...mock.access, ca: undefined }, NEVER)).toEqual({ power: "On" });
  });
});
