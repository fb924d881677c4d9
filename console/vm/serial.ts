import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import type { Attach } from "./viewer.ts";

/** xterm.js makes style sheets and style attributes. Made like this, they pass the Content-Security-Policy. */
function createElement(tag: string): HTMLElement {
  const element = Document.prototype.createElement.call(document, tag);
  if (tag === "style") element.nonce = document.querySelector<HTMLElement>("link[nonce]")?.nonce ?? "";
  if (tag !== "span") return element;
  element.setAttribute = (name, value) => {
    if (name === "style") element.style.cssText = value;
    else HTMLElement.prototype.setAttribute.call(element, name, value);
  };
  return element;
}

// Its option documentOverride reaches only some of the places where it makes them.
document.createElement = createElement as typeof document.createElement;

export const attach: Attach = (element, socket, earlier) => {
  const { fontFamily } = getComputedStyle(element);
  const terminal = new Terminal({
    fontFamily,
    fontSize: 13,
    scrollback: 5000,
    theme: { background: "#0b0f14" },
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  terminal.open(element);
  fit.fit();
  const sizes = new ResizeObserver(() => fit.fit());
  sizes.observe(element);

  const type = (text: string) => socket.readyState === WebSocket.OPEN && socket.send(new TextEncoder().encode(text));
  terminal.onData(type);
  socket.binaryType = "arraybuffer";
  socket.addEventListener("message", ({ data }) => terminal.write(new Uint8Array(data)));
  terminal.write(earlier ? earlier.replaceAll("\n", "\r\n") : "\x1b[2mPress Enter for a prompt.\x1b[0m\r\n");
  return {
    keys: {},
    focus: () => terminal.focus(),
    close() {
      sizes.disconnect();
      terminal.dispose();
    },
  };
};
