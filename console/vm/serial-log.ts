import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { pathOf } from "../../runtime/api-paths.ts";
import { send } from "../api/requests.ts";

// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's control sequences are what it finds
const CONTROLS = /\x1b(\[[0-?]*[ -/]*[@-~]|[^[])|[\x00-\x08\x0b-\x1f\x7f-\x9f]/g;

/** The end of what a guest has written to its serial port, as plain text. A terminal would answer old queries in it. */
export async function serialLog({ metadata }: VirtualMachine): Promise<string> {
  const response = await send("GET", pathOf(VirtualMachine, metadata, "log"), { query: { tailLines: 500 } });
  return (await response.text()).replace(CONTROLS, "");
}
