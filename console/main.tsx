import "@xterm/xterm/css/xterm.css";
import "./styles/base.css";
import "./styles/shell.css";
import "./styles/widgets.css";
import "./styles/map.css";
import { render } from "preact";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { isApiError } from "../runtime/api-error.ts";
import { messageOf } from "../runtime/errors.ts";
import { stopFeeds } from "./api/live.ts";
import { lapse, SESSION_KEY } from "./api/requests.ts";
import { mayI } from "./api/rights.ts";
import { currentUser, linkInAddress, signInFromAddress } from "./api/session.ts";
import { sentence } from "./format.ts";
import { scope } from "./scope.ts";
import { Shell } from "./shell.tsx";
import { SignInPage } from "./sign-in.tsx";
import { Blank } from "./widgets/layout.tsx";
import { tell } from "./widgets/toasts.tsx";

function askToSignIn(why: string | undefined): void {
  render(<SignInPage why={why} />, document.body);
  stopFeeds();
}

/** `refusal` is why the address signed nobody in. An earlier session may still hold. */
async function enter(refusal: string | undefined): Promise<void> {
  try {
    const user = await currentUser();
    if (!user) return askToSignIn(refusal);
    const everywhere = await mayI("list", VirtualMachine);
    if (!everywhere && !user.namespaces.includes(scope.value)) scope.set(user.namespaces[0] ?? "");
    lapse.set(undefined);
    lapse.listen(() => askToSignIn(lapse.value));
    render(<Shell user={{ ...user, everywhere }} />, document.body);
    if (refusal) tell(`${sentence(refusal)}. You are still signed in as ${user.user}.`, true);
  } catch (error) {
    if (isApiError(error, "Unauthorized")) return askToSignIn(refusal ?? error.message);
    render(<Blank title="Cannot reach Skerry">{sentence(messageOf(error))}. Trying again.</Blank>, document.body);
    setTimeout(() => enter(refusal), 2000);
  }
}

addEventListener("hashchange", () => linkInAddress() && location.reload());
// Another tab has signed in or out, and this one must not go on showing one user's objects under another's session.
addEventListener("storage", ({ key }) => key === SESSION_KEY && location.reload());

await enter(await signInFromAddress().then(() => undefined, messageOf));
