import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import { pipeline } from "node:stream/promises";
import { createWebSocketStream } from "ws";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/client.ts";
import { openWebSocket } from "../../runtime/web-socket.ts";
import { listen } from "../listen.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { admitViewer, greetScreen, newPassword, read } from "../vnc-password.ts";

interface Flags {
  port?: number;
  viewer: boolean;
  output?: DataFormat;
}

const LOOPBACK = "127.0.0.1";

export async function run({ connection, namespace }: Session, name: string, flags: Flags): Promise<void> {
  const open = () => openWebSocket(connection, pathOf(VirtualMachine, { name, namespace }, "vnc"));
  // A refusal is told here, where a viewer would only say that the connection closed.
  (await open()).terminate();

  const password = newPassword();
  const viewers = new Set<Socket>();
  const { server, port, at } = await listen(LOOPBACK, flags.port ?? 0, async (viewer) => {
    viewers.add(viewer.on("close", () => viewers.delete(viewer)));
    await admitViewer(viewer, password);
    const socket = await open();
    const screen = createWebSocketStream(socket).on("error", () => screen.destroy());
    viewer.on("close", () => socket.terminate());
    socket.on("close", (_code, reason) => reason.length > 0 && console.error(`${name}: ${reason}`));
    await Promise.all([greetScreen(screen), read(viewer, 1)]).catch((error) => {
      socket.terminate();
      throw error;
    });
    // Whatever the viewer asked for, it shares the screen: else QEMU would throw all others out.
    screen.write(Buffer.of(1));
    await Promise.allSettled([pipeline(viewer, screen), pipeline(screen, viewer)]);
  });

  if (flags.output) printData({ address: LOOPBACK, port, password }, flags.output);
  else console.log(`The screen of ${name} is at ${at}, with the password ${password}`);
  const hasDesktop = process.env.DISPLAY || process.env.WAYLAND_DISPLAY;
  if (flags.viewer && !flags.output && hasDesktop && (await view(port, password))) {
    server.close();
    for (const viewer of viewers) viewer.destroy();
    return;
  }
  console.error("Connect a VNC viewer to it. Ctrl-C ends this.");
  await once(server, "close");
}

/** Runs TigerVNC's viewer to its end, if there is one. Unlike its arguments, its environment is hidden from other users. */
function view(port: number, password: string): Promise<boolean> {
  const env = { ...process.env, VNC_PASSWORD: password };
  return once(spawn("vncviewer", [`${LOOPBACK}::${port}`], { env, stdio: "inherit" }), "exit").then(
    ([code]) => code === 0,
    () => false,
  );
}
