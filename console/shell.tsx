import type { ComponentChildren } from "preact";
import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { Cluster } from "../resources/cluster.ts";
import { Namespace } from "../resources/core/namespace.ts";
import type { SignedIn } from "../runtime/console-protocol.ts";
import { messageOf } from "../runtime/errors.ts";
import { outages } from "./api/feed.ts";
import { useLive } from "./api/live.ts";
import { openQuestions, useRights } from "./api/rights.ts";
import { signOut } from "./api/session.ts";
import { useCell } from "./cell.ts";
import { inOrder } from "./format.ts";
import { AREAS, pageAt } from "./pages.tsx";
import { href, route } from "./route.ts";
import { namespaces, scope, useScope } from "./scope.ts";
import { ThemeChoice } from "./theme.tsx";
import { Dialogs } from "./widgets/dialog.tsx";
import { Icon } from "./widgets/icon.tsx";
import { Blank } from "./widgets/layout.tsx";
import { Status } from "./widgets/status.tsx";
import { attempt, Toasts } from "./widgets/toasts.tsx";

export interface User extends SignedIn {
  /** Whether the user may see VMs in all namespaces at once. */
  everywhere: boolean;
}

function NamespaceChoice({ user }: { user: User }) {
  const { items } = useLive(Namespace);
  const chosen = useCell(scope);
  useEffect(() => {
    namespaces.set([...new Set([...items.map(({ metadata }) => metadata.name), ...user.namespaces])].sort(inOrder));
  }, [items, user]);
  const choices = [...new Set([...useCell(namespaces), chosen])].filter(Boolean);
  return (
    <label class="scope">
      Namespace
      <select value={chosen} onChange={({ currentTarget }) => scope.set(currentTarget.value)}>
        {(user.everywhere || choices.length === 0) && <option value="">All namespaces</option>}
        {choices.map((name) => (
          <option key={name}>{name}</option>
        ))}
      </select>
    </label>
  );
}

function Banners() {
  const [problem] = useCell(outages).values();
  const [cluster] = useLive(Cluster).items;
  return (
    <>
      {problem && (
        <div class="banner bad" role="alert">
          <strong>Disconnected:</strong> {problem}. What you see may be out of date. Trying again.
        </div>
      )}
      {cluster?.spec.maintenance && (
        <div class="banner warn" role="status">
          <strong>Maintenance mode is on:</strong> no node is fenced until it is ended.
        </div>
      )}
    </>
  );
}

/** A page that breaks leaves the navigation working. */
function Guarded({ children }: { children: ComponentChildren }) {
  const [error, forget] = useErrorBoundary(console.error);
  useEffect(() => route.listen(forget), [forget]);
  return error ? <Blank title="This page has a fault">{messageOf(error)}</Blank> : children;
}

function searchOnSlash(event: KeyboardEvent): void {
  if (event.key !== "/" || (event.target as Element).closest("input, textarea, select, dialog, .surface")) return;
  const field = document.querySelector<HTMLElement>("main input[type=search]");
  if (field) event.preventDefault();
  field?.focus();
}

export function Shell({ user }: { user: User }) {
  const can = useRights();
  const namespace = useScope();
  const steps = useCell(route);
  const { area, page } = pageAt(steps);
  const main = useRef<HTMLElement>(null);
  const isLive = useCell(outages).size === 0;
  useEffect(() => {
    addEventListener("keydown", searchOnSlash);
    return () => removeEventListener("keydown", searchOnSlash);
  }, []);
  useEffect(() => {
    // The link that was followed has gone, and the keyboard would have to begin at the top again.
    if (document.activeElement !== document.body) return;
    main.current?.focus();
    main.current?.scrollTo(0, 0);
  }, [steps]);
  useEffect(() => main.current?.scrollTo(0, 0), [area]);

  return (
    <div class="shell">
      <div class="side">
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to the page
        </button>
        <a class="brand" href={href()}>
          <img src="/console/assets/icon.svg" alt="" /> Skerry
        </a>
        <NamespaceChoice user={user} />
        <nav aria-label="Pages">
          {AREAS.filter(({ kinds: [kind] }) => !kind || can("list", kind, { namespace })).map((one) => (
            <a key={one.path} href={href(one.path)} aria-current={one === area ? "page" : undefined}>
              <Icon name={one.icon} /> {one.label}
            </a>
          ))}
        </nav>
        <footer>
          <Status tone={isLive ? "good" : "bad"}>{isLive ? "Live" : "Disconnected"}</Status>
          <span class="user" title={`${user.user}, in ${user.groups.join(", ")}`}>
            {user.user.replace(/^system:serviceaccount:(.+):/, "$1/")}
          </span>
          <ThemeChoice />
          <button type="button" onClick={() => attempt(signOut())}>
            Sign out
          </button>
        </footer>
      </div>
      <div class="content">
        <Banners />
        <main ref={main} tabIndex={-1} aria-busy={useCell(openQuestions) > 0}>
          <Guarded>{page}</Guarded>
        </main>
      </div>
      <Dialogs />
      <Toasts />
    </div>
  );
}
