import { useEffect, useRef, useState } from "preact/hooks";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/api-paths.ts";
import { hasGuest } from "../actions/vm.tsx";
import { openSocket } from "../api/requests.ts";
import { sentence } from "../format.ts";
import { Blank } from "../widgets/layout.tsx";
import { Status } from "../widgets/status.tsx";
import { serialLog } from "./serial-log.ts";
import type { Viewer } from "./viewer.ts";

/** The agent's code for a serial port that someone else has opened. Connecting again would take it from them. */
const TAKEN_OVER = 4000;

/** The libraries are large, so each is loaded when it is first needed. */
const LOADERS = { vnc: () => import("./screen.ts"), console: () => import("./serial.ts") };

type Standing = { is: "connecting" } | { is: "connected"; viewer: Viewer } | { is: "lost" | "ended"; why: string };

/** A guest's screen or serial port. It follows the guest through moves and restarts. */
export function GuestConsole({ vm, stream }: { vm: VirtualMachine; stream: keyof typeof LOADERS }) {
  const frame = useRef<HTMLDivElement>(null);
  const surface = useRef<HTMLDivElement>(null);
  const [standing, setStanding] = useState<Standing>({ is: "connecting" });
  const [round, setRound] = useState(0);
  const running = hasGuest(vm);

  useEffect(() => {
    if (!running) return undefined;
    const left = new AbortController();
    const { signal } = left;
    async function connect() {
      const [{ attach }, earlier] = await Promise.all([
        LOADERS[stream](),
        stream === "console" ? serialLog(vm).catch(() => "") : "",
      ]);
      if (signal.aborted || !surface.current) return;
      const socket = openSocket(pathOf(VirtualMachine, vm.metadata, stream));
      const viewer = attach(surface.current, socket, earlier);
      let retry: ReturnType<typeof setTimeout> | undefined;
      function opened() {
        setStanding({ is: "connected", viewer });
        if (!document.querySelector("dialog[open], :popover-open")) viewer.focus();
      }
      function closed({ code, reason }: CloseEvent) {
        setStanding({
          is: code === TAKEN_OVER ? "ended" : "lost",
          why: reason || "its node or the API server does not answer",
        });
        if (code !== TAKEN_OVER) retry = setTimeout(() => setRound(round + 1), 1500);
      }
      socket.addEventListener("open", opened, { signal });
      socket.addEventListener("close", closed, { signal });
      signal.addEventListener("abort", () => {
        clearTimeout(retry);
        viewer.close();
        socket.close();
      });
    }
    connect().catch(() => setStanding({ is: "ended", why: "the viewer could not be loaded; reload the page" }));
    return () => {
      left.abort();
      setStanding((last) => (last.is === "lost" ? last : { is: "connecting" }));
    };
  }, [running, stream, round]);

  /** A console takes Tab and every other key, so the keyboard needs a way out of it. */
  function leaveOnKey(event: KeyboardEvent) {
    if (!event.ctrlKey || event.key !== "]") return;
    event.preventDefault();
    event.stopPropagation();
    frame.current?.querySelector<HTMLElement>(".tools > :last-child")?.focus();
    // On this, noVNC lets go of Ctrl in the guest, whose release it would not see.
    dispatchEvent(new Event("blur"));
  }

  if (!running) {
    return (
      <div class="card">
        <Blank title={`${vm.metadata.name} is not running`}>This connects as soon as it does.</Blank>
      </div>
    );
  }
  return (
    <div class="card guest" ref={frame}>
      <div class="tools">
        <span role="status">
          {standing.is === "connected" && <Status tone="good">Connected</Status>}
          {standing.is === "connecting" && <Status tone="busy">Connecting…</Status>}
          {standing.is === "lost" && <Status tone="warn">Disconnected: {standing.why}. Trying again.</Status>}
          {standing.is === "ended" && <Status tone="off">{sentence(standing.why)}.</Status>}
        </span>
        <span class="count">Ctrl-] gives the keyboard back</span>
        {standing.is === "ended" && (
          <button type="button" onClick={() => setRound(round + 1)}>
            Connect again
          </button>
        )}
        {standing.is === "connected" &&
          Object.entries(standing.viewer.keys).map(([label, press]) => (
            <button key={label} type="button" onClick={press}>
              {label}
            </button>
          ))}
        <button
          type="button"
          onClick={() => (document.fullscreenElement ? document.exitFullscreen() : frame.current?.requestFullscreen())}
        >
          Full screen
        </button>
      </div>
      <div class="surface" onKeyDownCapture={leaveOnKey}>
        <div ref={surface} />
      </div>
    </div>
  );
}
