import type { ComponentChildren } from "preact";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { useRights } from "../api/rights.ts";
import { href } from "../route.ts";
import { useScope } from "../scope.ts";
import { Page, Tabs } from "../widgets/layout.tsx";
import type { Column } from "../widgets/table.tsx";
import { CreateButton } from "./actions.tsx";
import { KindTable } from "./kind-table.tsx";

interface List {
  kind: Kind;
  columns?: Column<Resource>[];
  /** The spec with which a new one begins. */
  example?: object;
  below?: ComponentChildren;
  /** In place of the table and the button that every kind has. */
  own?: { table: ComponentChildren; actions: ComponentChildren };
}

interface Props {
  title: string;
  path: string;
  tab: string | undefined;
  /** By the label of their tab. */
  lists: Record<string, List>;
}

/** A page with a tab for each of a few kinds. */
export function Section({ title, path, tab, lists }: Props) {
  const can = useRights();
  const namespace = useScope();
  const all = Object.entries(lists);
  const [current = "", list] = all.find(([label]) => label.toLowerCase() === tab) ?? all[0] ?? [];
  if (!list) return null;
  const { kind, columns, example, below, own } = list;
  const tabs = all
    .filter(([label, one]) => label === current || can("list", one.kind, { namespace }))
    .map(([label]) => ({ label, href: href(path, label.toLowerCase()) }));
  const what = current === "OSDs" ? current : current.toLowerCase();
  const empty = `There are no ${what}${kind.namespaced && namespace ? ` in ${namespace}` : ""}.`;
  return (
    <Page title={title} actions={own ? own.actions : <CreateButton kind={kind} spec={example} />}>
      {all.length > 1 && <Tabs tabs={tabs} current={current} />}
      <div key={current} class="card">
        {own?.table ?? <KindTable {...{ kind, namespace, what, empty }} {...(columns && { columns })} />}
      </div>
      {!own && (
        <p class="faint">
          {kind.kind}: {kind.description}
        </p>
      )}
      {below}
    </Page>
  );
}
