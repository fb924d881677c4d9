import type { TSchema } from "@sinclair/typebox";
import { useState } from "preact/hooks";
import type { Kind } from "../../resources/definition/kind.ts";
import { kinds } from "../../resources/index.ts";
import { collectionPath } from "../../runtime/api-paths.ts";
import { CreateButton } from "../objects/actions.tsx";
import { KindTable } from "../objects/kind-table.tsx";
import { href } from "../route.ts";
import { useScope } from "../scope.ts";
import { Page, Tabs } from "../widgets/layout.tsx";
import { Table } from "../widgets/table.tsx";

export const ApiPage = () => (
  <Page title="API">
    <div class="card">
      <Table<Kind>
        what="kinds"
        rows={[...kinds]}
        id={({ plural }) => plural}
        search={({ shortNames, plural }) => [plural, ...shortNames].join(" ")}
        empty=""
        columns={[
          {
            name: "Kind",
            value: ({ kind }) => kind,
            show: ({ kind, plural }) => (
              <a class="name" href={href("api", plural)}>
                {kind}
              </a>
            ),
          },
          { name: "API version", value: ({ apiVersion }) => apiVersion },
          { name: "Scope", value: ({ namespaced }) => (namespaced ? "Namespace" : "Cluster") },
          { name: "What it is", look: "prose", value: ({ description }) => description },
        ]}
      />
    </div>
  </Page>
);

const typeOf = (schema: TSchema): string =>
  schema.enum?.join(" | ") ?? (schema.items ? `list of ${typeOf(schema.items)}` : (schema.type ?? "any"));

function Field({ name, schema, required }: { name: string; schema: TSchema; required: boolean }) {
  const [opened, setOpened] = useState(name === "spec");
  const inner: TSchema = schema.items ?? schema;
  const byDefault =
    schema.default === undefined || typeof schema.default === "object" ? "" : `, by default ${schema.default}`;
  const line = (
    <>
      <code>{name}</code>{" "}
      <span class="faint">
        {typeOf(schema)}
        {required && schema.default === undefined ? ", required" : byDefault}
      </span>
      <small>{schema.description}</small>
    </>
  );
  if (!inner.properties) return <div class="leaf">{line}</div>;
  return (
    <details open={opened} onToggle={({ currentTarget }) => setOpened(currentTarget.open)}>
      <summary>{line}</summary>
      {opened && <Fields schema={inner} />}
    </details>
  );
}

/** What `kubectl explain` tells. */
const Fields = ({ schema }: { schema: TSchema }) => (
  <div class="schema">
    {Object.entries<TSchema>(schema.properties).map(([name, field]) => (
      <Field key={name} name={name} schema={field} required={schema.required?.includes(name)} />
    ))}
  </div>
);

export function KindPage({ kind, tab }: { kind: Kind; tab: string | undefined }) {
  const namespace = useScope();
  const tabs = [
    { label: "Objects", href: href("api", kind.plural) },
    { label: "Fields", href: href("api", kind.plural, "fields") },
  ];
  return (
    <Page
      title={kind.kind}
      above={<a href={href("api")}>API</a>}
      beside={<code class="faint">{collectionPath(kind, namespace)}</code>}
      actions={<CreateButton kind={kind} />}
    >
      <p class="faint">{kind.description}</p>
      <Tabs tabs={tabs} current={tab === "fields" ? "Fields" : "Objects"} />
      <div class="card">
        {tab === "fields" ? (
          <div class="padded">
            <Fields schema={kind.schema} />
          </div>
        ) : (
          <KindTable kind={kind} namespace={namespace} />
        )}
      </div>
    </Page>
  );
}
