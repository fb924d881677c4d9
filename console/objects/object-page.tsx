import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { Secret } from "../../resources/core/secret.ts";
import type { Reconciled } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, ownersOf, type Reference, type Resource } from "../../resources/definition/metadata.ts";
import { useObject } from "../api/live.ts";
import { type Can, useRights } from "../api/rights.ts";
import { sentence } from "../format.ts";
import { href, hrefOf } from "../route.ts";
import { ActionBar } from "../widgets/actions.tsx";
import { Age } from "../widgets/age.tsx";
import { Blank, Card, Facts, Loaded, Page, Tabs } from "../widgets/layout.tsx";
import { hasConditions, Notice, StatusOf, toneOf } from "../widgets/status.tsx";
import { Table } from "../widgets/table.tsx";
import { actionsOf } from "./actions.tsx";
import { Events } from "./events.tsx";
import { GitNotice } from "./git-notice.tsx";
import { columnsOf, troubleOf } from "./kind-table.tsx";
import { kindNamed, LinkTo } from "./links.tsx";
import { Yaml } from "./yaml.tsx";

/** The tabs of a kind's page, by their labels, besides those that every object has. A tab that is false is left out. */
export type OwnTabs<T> = (object: T, can: Can) => Record<string, ComponentChildren>;

export function commonFacts(object: Resource): Record<string, ComponentChildren> {
  const { namespace, labels = {}, creationTimestamp } = object.metadata;
  const tags = Object.entries(labels).map((label) => label.join("="));
  const [owner] = ownersOf(object);
  return {
    Labels:
      tags.length > 0 &&
      tags.map((tag) => (
        <span key={tag} class="tag">
          {tag}
        </span>
      )),
    Owner: owner && <LinkTo kind={kindNamed(owner.kind)} name={owner.name} namespace={namespace} />,
    Created: <Age time={creationTimestamp} />,
  };
}

export function Details({
  kind,
  object,
  more,
}: {
  kind: Kind;
  object: Resource;
  more?: Record<string, ComponentChildren>;
}) {
  const cells = columnsOf(kind, true).map(({ name, show }) => [name, show?.(object)]);
  return (
    <Card title="Details">
      <Facts facts={{ ...Object.fromEntries(cells), ...more, ...commonFacts(object) }} />
    </Card>
  );
}

/** The three that every object has are its status, which heads the page. */
export function Conditions({ object }: { object: Reconciled }) {
  const rows = object.status.conditions.filter(({ type }) => type !== "Reconciling" && type !== "Stalled");
  return (
    <Card title="Conditions">
      <Table
        what="conditions"
        rows={rows}
        id={({ type }) => type}
        empty="Skerry has not looked at this yet."
        columns={[
          { name: "Condition", show: ({ type }) => type },
          { name: "Holds", show: ({ status }) => ({ True: "Yes", False: "No", Unknown: "Unknown" })[status] },
          { name: "Since", show: ({ lastTransitionTime }) => <Age time={lastTransitionTime} /> },
          { name: "Why", look: "prose", show: ({ message, reason }) => message || reason },
        ]}
      />
    </Card>
  );
}

function Source({ kind, object }: { kind: Kind; object: Resource }) {
  const [hidden, setHidden] = useState(kind === Secret);
  return (
    <div class="card">
      {hidden ? (
        <Blank title="This shows the Secret's values">
          <button type="button" onClick={() => setHidden(false)}>
            Show them
          </button>
        </Blank>
      ) : (
        <Yaml value={object} />
      )}
    </div>
  );
}

interface Props {
  kind: Kind;
  reference: Reference;
  tab: string | undefined;
  ownTabs: OwnTabs<Resource> | undefined;
  /** The list that it belongs to. */
  parent: { label: string; href: string } | undefined;
}

export function ObjectPage({ kind, reference, tab, ownTabs, parent }: Props) {
  const live = useObject(kind, reference);
  const can = useRights();
  const [object] = live.items;
  const named = `${kind.kind} ${keyOf(reference)}`;
  const above = (
    <>
      <a href={parent?.href ?? href("api", kind.plural)}>{parent?.label ?? kind.kind}</a>
      {reference.namespace && <span>{reference.namespace}</span>}
    </>
  );
  if (!object) {
    return (
      <Page title={reference.name} above={above}>
        <Loaded live={live} what={named}>
          {() => <Blank title={`There is no ${named}`}>It has been deleted, or has never existed.</Blank>}
        </Loaded>
      </Page>
    );
  }

  const tabs = Object.entries({
    Summary: (
      <div class="cards">
        <Details {...{ kind, object }} />
        {hasConditions(object) && <Conditions object={object} />}
      </div>
    ),
    ...ownTabs?.(object, can),
    Events: (
      <div class="card">
        <Events about={object} />
      </div>
    ),
    YAML: <Source {...{ kind, object }} />,
  }).filter(([, content]) => content);
  const [current, content] = tabs.find(([label]) => label.toLowerCase() === tab) ?? tabs[0] ?? [];
  const trouble = troubleOf(object);
  return (
    <Page
      title={reference.name}
      above={above}
      beside={
        <>
          <span class="tag">{kind.kind}</span>
          <StatusOf object={object} />
        </>
      }
      actions={<ActionBar actions={actionsOf(kind, object, can)} />}
    >
      {trouble && (
        <Notice tone={toneOf(object)}>{trouble.startsWith(reference.name) ? trouble : sentence(trouble)}</Notice>
      )}
      <GitNotice object={object} />
      <Tabs
        current={current}
        tabs={tabs.map(([label]) => ({ label, href: hrefOf(kind, reference, label.toLowerCase()) }))}
      />
      <div key={current} class="tab">
        {content}
      </div>
    </Page>
  );
}
