import { ApiError } from "../../runtime/api-error.ts";
import { SESSION_PATH, type SignedIn, type SignIn, type SignInProvider } from "../../runtime/console-protocol.ts";
import { request, SESSION_KEY } from "./requests.ts";

const FLOW = "skerry.oidc-flow";

/** Undefined where nobody is signed in. */
export async function currentUser(): Promise<SignedIn | undefined> {
  return localStorage.getItem(SESSION_KEY) ? request<SignedIn>("GET", SESSION_PATH) : undefined;
}

export async function signIn(proof: SignIn): Promise<void> {
  const { key } = await request<{ key: string }>("POST", SESSION_PATH, { body: proof });
  localStorage.setItem(SESSION_KEY, key);
}

/** The page starts anew, so that nothing of one user's is left for the next. */
export async function signOut(): Promise<void> {
  await request("DELETE", SESSION_PATH);
  localStorage.removeItem(SESSION_KEY);
  location.replace("/");
}

const base64url = (bytes: Uint8Array) =>
  btoa(String.fromCharCode(...bytes))
    .replace(/=+$/, "")
    .replaceAll("+", "-")
    .replaceAll("/", "_");

const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

/** Begins OAuth's authorization code flow, with PKCE. */
export async function leaveFor({ authorizationUrl }: SignInProvider): Promise<void> {
  const flow = { state: random(), nonce: random(), verifier: random(), page: location.hash };
  sessionStorage.setItem(FLOW, JSON.stringify(flow));
  const challenge = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(flow.verifier)));
  const query = { state: flow.state, nonce: flow.nonce, code_challenge: base64url(challenge) };
  location.assign(`${authorizationUrl}&${new URLSearchParams({ ...query, code_challenge_method: "S256" })}`);
}

export const linkInAddress = (): string | undefined => /^#link=(.+)$/.exec(location.hash)?.[1];

/** Signs in with a link or a provider's answer in the address, and takes that out of the address and the history. */
export async function signInFromAddress(): Promise<void> {
  const link = linkInAddress();
  const answer = new URLSearchParams(location.search);
  if (link) {
    history.replaceState(null, "", "/#/");
    // Anyone can send a link of their own, and what is typed next would go to their namespace.
    const present = await currentUser().catch(() => undefined);
    if (present && !confirm(`You are signed in as ${present.user}. Sign in as whoever made this link instead?`)) return;
    return signIn({ link });
  }
  if (!answer.has("state")) return;
  const { state, nonce, verifier, page = "" } = JSON.parse(sessionStorage.getItem(FLOW) ?? "{}");
  sessionStorage.removeItem(FLOW);
  history.replaceState(null, "", `/${page}`);
  dispatchEvent(new HashChangeEvent("hashchange"));
  const refusal = (why: string) => new ApiError(401, "Unauthorized", why);
  if (answer.get("state") !== state) throw refusal("this sign-in was not begun in this tab; try again");
  const code = answer.get("code");
  if (!code) throw refusal(`the provider refused: ${answer.get("error_description") ?? answer.get("error")}`);
  await signIn({ code, verifier, nonce });
}
