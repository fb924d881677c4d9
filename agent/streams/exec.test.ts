import { expect, test } from "vitest";
import { GUEST_AGENT_NOT_READY } from "../../resources/guest-command.ts";
import { seconds } from "../../runtime/clock.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { type DomainState, ErrorCode, type Libvirt, LibvirtError } from "../libvirt/libvirt.ts";
import { runInGuest } from "./exec.ts";

const silence = new LibvirtError(ErrorCode.agentUnresponsive, "Guest agent is not responding");
const started = [{}, { pid: 7 }];

/** Runs a command in a guest whose agent gives these answers in turn, and the last one ever after. */
async function runAgainst(answers: unknown[], state: DomainState = { state: "Running", reason: "booted" }) {
  const sent: string[] = [];
  const libvirt: Pick<Libvirt, "find" | "guestAgent"> = {
    find: async (uuid) => ({ uuid, name: "web", persistent: true, autostart: false, ...state }),
    async guestAgent(_uuid, command) {
      const answer = answers[Math.min(sent.push(JSON.stringify(command)), answers.length) - 1];
      if (answer instanceof Error) throw answer;
      return answer;
    },
  };
  const clock = new ManualClock();
  const around = { libvirt: libvirt as Libvirt, clock, signal: new AbortController().signal };
  const guest = { name: "web", uuid: "uuid", logFile: "" };
  const outcome = runInGuest(guest, { command: ["true"], timeoutSeconds: 5 }, around).catch((error) => error);
  await clock.advance(seconds(6));
  return { outcome: await outcome, launches: sent.filter((command) => command.includes('"guest-exec"')).length };
}

test("a guest agent that misses a question while the command runs is asked again", async () => {
  const ended = { exited: true, exitcode: 3, "out-data": "aGk=", "err-truncated": true };
  expect(await runAgainst([...started, { exited: false }, silence, ended])).toEqual({
    outcome: { exitCode: 3, stdout: "aGk=", stderr: "", truncated: true },
    launches: 1,
  });
});

test("only silence before the command is sent invites another try", async () => {
  expect(await runAgainst([silence])).toMatchObject({ outcome: { reason: GUEST_AGENT_NOT_READY }, launches: 0 });
  expect(await runAgainst([{}, silence])).toMatchObject({
    outcome: { reason: "GuestAgentFailed", message: expect.stringContaining("may or may not have run") },
    launches: 1,
  });
});

test("a command that outlasts its timeout is named by its process", async () => {
  const { outcome } = await runAgainst([...started, { exited: false }]);
  expect(outcome).toMatchObject({ code: 504, message: expect.stringContaining("process 7") });
});

test.each([
  ["no pid", [{}, null]],
  ["a pid that is text", [{}, { pid: "7" }]],
  ["no exit code", [...started, { exited: true }]],
  ["output that is not base64", [...started, { exited: true, exitcode: 0, "out-data": "\x1b[2J" }]],
])("an answer with %s is refused", async (_, answers) => {
  expect((await runAgainst(answers)).outcome).toMatchObject({ code: 502, reason: "GuestAgentFailed" });
});

test("the guest's own words in an error are cut short and stripped of control characters", async () => {
  const { outcome } = await runAgainst([{}, new LibvirtError(ErrorCode.internal, "\x1b[2Jno".repeat(1000))]);
  expect(outcome.message).not.toContain("\x1b");
  expect(outcome.message.length).toBeLessThan(400);
});

test.each<[DomainState, string]>([
  [{ state: "ShutOff", reason: "shutdown" }, "GuestNotRunning"],
  [{ state: "Paused", reason: "user" }, "GuestPaused"],
])("a guest that is %o is sent nothing", async (state, reason) => {
  expect(await runAgainst([{}], state)).toMatchObject({ outcome: { code: 409, reason }, launches: 0 });
});
