import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import type { Live } from "../api/feed.ts";
import { sentence } from "../format.ts";

interface Holder {
  children?: ComponentChildren;
}

export function Page(
  props: Holder & { title: string; above?: ComponentChildren; beside?: ComponentChildren; actions?: ComponentChildren },
) {
  const { title, above, beside, actions, children } = props;
  useEffect(() => {
    document.title = `${title} · Skerry`;
  }, [title]);
  return (
    <>
      <header class="page-head">
        {above && <span class="crumbs">{above}</span>}
        <h1>{title}</h1>
        {beside}
        <div class="actions">{actions}</div>
      </header>
      {children}
    </>
  );
}

export const Card = ({
  title,
  aside,
  wide,
  children,
}: Holder & { title: string; aside?: ComponentChildren; wide?: boolean }) => (
  <section class={`card ${wide ? "wide" : ""}`} aria-label={title}>
    <header>
      <h2>{title}</h2>
      {aside}
    </header>
    {children}
  </section>
);

/** Names and their values. One without a value is left out. */
export const Facts = ({ facts }: { facts: Record<string, ComponentChildren> }) => (
  <dl class="facts">
    {Object.entries(facts).map(
      ([name, value]) =>
        (value || value === 0) && (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ),
    )}
  </dl>
);

export const Tabs = ({ tabs, current }: { tabs: { label: string; href: string }[]; current: string | undefined }) => (
  <nav class="tabs" aria-label="Tabs">
    {tabs.map(({ label, href }) => (
      <a key={href} href={href} aria-current={label === current ? "page" : undefined}>
        {label}
      </a>
    ))}
  </nav>
);

export const Blank = ({ title, children }: Holder & { title?: string }) => (
  <div class="blank" role="status">
    {title && <strong>{title}</strong>}
    {children && <p>{children}</p>}
  </div>
);

/** Says why there is nothing to show yet, or shows it. `what` is such as "nodes". */
export function Loaded<T>({
  live,
  what,
  children,
}: {
  live: Live<T>;
  what: string;
  children(items: T[]): ComponentChildren;
}) {
  if (live.state === "loaded") return <>{children(live.items)}</>;
  if (live.state === "loading") return <Blank>Loading {what}…</Blank>;
  if (live.state === "forbidden") return <Blank title={`You may not see ${what}`}>{live.problem}</Blank>;
  return <Blank title={`Cannot load ${what}`}>{sentence(live.problem ?? "")}. Trying again.</Blank>;
}

/** Several feeds as one, which is loaded once all are. */
export const allOf = (...feeds: Live<unknown>[]): Live<unknown> =>
  feeds.find(({ state }) => state === "forbidden") ??
  feeds.find(({ state }) => state !== "loaded") ?? { state: "loaded", items: [] };
