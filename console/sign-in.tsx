import { useState } from "preact/hooks";
import { PROVIDER_PATH, type SignInProvider } from "../runtime/console-protocol.ts";
import { messageOf } from "../runtime/errors.ts";
import { request } from "./api/requests.ts";
import { leaveFor, signIn } from "./api/session.ts";
import { sentence } from "./format.ts";
import { TextField } from "./widgets/fields.tsx";
import { Notice } from "./widgets/status.tsx";
import { useResult } from "./widgets/use-result.ts";

/** `why` says what went wrong with the last session or sign-in. */
export function SignInPage({ why }: { why: string | undefined }) {
  const [token, setToken] = useState("");
  const [problem, setProblem] = useState(why);
  const { value: provider, error } = useResult(() => request<SignInProvider | null>("GET", PROVIDER_PATH), [], 5000);

  function submit(event: Event) {
    event.preventDefault();
    signIn({ token: token.trim() }).then(
      () => location.reload(),
      (refusal) => setProblem(messageOf(refusal)),
    );
  }

  return (
    <main class="gate">
      <form class="card padded form" onSubmit={submit}>
        <h1 class="brand">
          <img src="/console/assets/icon.svg" alt="" /> Sign in to Skerry
        </h1>
        {problem && <Notice tone="bad">{sentence(problem)}.</Notice>}
        {error !== undefined && messageOf(error) !== problem && (
          <Notice tone="warn">{sentence(messageOf(error))}.</Notice>
        )}
        {provider && (
          <button type="button" class="primary" onClick={() => leaveFor(provider)}>
            Sign in at {new URL(provider.issuer).host}
          </button>
        )}
        <TextField label="Token" type="password" required value={token} set={setToken} />
        <button type="submit" class={provider ? "" : "primary"}>
          Sign in
        </button>
        <p class="faint">
          With a kubeconfig, <code>kubectl skerry ui</code> prints a link that signs you in.
        </p>
        <a class="faint" href="/console/assets/licences.txt">
          Licences
        </a>
      </form>
    </main>
  );
}
