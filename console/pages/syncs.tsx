import { errorText, GitSync } from "../../resources/git-sync.ts";
import { kindNamed, LinkTo, referenceIn } from "../objects/links.tsx";
import { Conditions, Details, type OwnTabs } from "../objects/object-page.tsx";
import { Section } from "../objects/section.tsx";
import { Card } from "../widgets/layout.tsx";
import { Status } from "../widgets/status.tsx";
import { Table } from "../widgets/table.tsx";

export const SyncsPage = () => (
  <Section
    title="Syncs"
    path="gitsyncs"
    tab={undefined}
    lists={{ Syncs: { kind: GitSync, example: { url: "https://", ref: "main", path: "." } } }}
  />
);

/** From KIND/NAME or KIND/NAMESPACE/NAME. */
function Synced({ id }: { id: string }) {
  const [kind, ...key] = id.split("/");
  return (
    <>
      <span class="faint">{kind}</span> <LinkTo kind={kindNamed(kind)} {...referenceIn(key.join("/"))} whole />
    </>
  );
}

const TONES = { Ready: "good", Reconciling: "busy", Stalled: "bad", Missing: "warn" } as const;

export const syncTabs: OwnTabs<GitSync> = (sync) => {
  const { ref, path, interval, prune, drift } = sync.spec;
  const { errors = [], held = [], objects = [], counts } = sync.status;
  return {
    Summary: (
      <>
        {errors.length > 0 && (
          <Card title="Errors">
            <Table
              what="errors"
              rows={errors}
              id={errorText}
              empty=""
              columns={[{ name: "What is wrong", look: "prose", show: errorText }]}
            />
          </Card>
        )}
        {held.length > 0 && (
          <Card title="Held until someone confirms">
            <Table
              what="held changes"
              rows={held}
              id={({ object }) => object}
              empty=""
              columns={[
                { name: "Change", show: ({ action }) => <Status tone="warn">{action}</Status> },
                { name: "Object", show: ({ object }) => <Synced id={object} /> },
                { name: "Why", look: "prose", show: ({ reason }) => reason },
              ]}
            />
          </Card>
        )}
        <div class="cards">
          <Details
            kind={GitSync}
            object={sync}
            more={{ Ref: ref, Path: path, Interval: interval, Prunes: prune ? "Yes" : "No", "On drift": drift }}
          />
          <Conditions object={sync} />
        </div>
        <Card title="Objects">
          <Table
            what="objects"
            rows={objects}
            id={({ object }) => object}
            search={() => ""}
            empty={
              counts?.objects ? `All ${counts.objects} are Ready, and too many to list.` : "It has applied nothing yet."
            }
            columns={[
              { name: "Object", value: ({ object }) => object, show: ({ object }) => <Synced id={object} /> },
              {
                name: "Health",
                value: ({ health }) => health,
                show: ({ health }) => <Status tone={TONES[health]}>{health}</Status>,
              },
              {
                name: "Message",
                look: "prose",
                value: (one) => [one.message, one.drift && `drifted: ${one.drift}`].filter(Boolean).join("; "),
              },
            ]}
          />
        </Card>
      </>
    ),
  };
};
