import RFB from "@novnc/novnc";
import type { Attach } from "./viewer.ts";

export const attach: Attach = (element, socket) => {
  const screen = new RFB(element, socket);
  screen.scaleViewport = true;
  screen.background = "transparent";
  let ended = false;
  screen.addEventListener("disconnect", () => {
    ended = true;
  });
  return {
    keys: { "Send Ctrl-Alt-Del": () => screen.sendCtrlAltDel() },
    focus: () => screen.focus(),
    close() {
      if (!ended) screen.disconnect();
    },
  };
};
