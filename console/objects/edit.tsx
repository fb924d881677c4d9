import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { changedFields } from "../../resources/changed-fields.ts";
import { type Consequence, consequencesIn } from "../../resources/consequences.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { create, get, update } from "../api/requests.ts";
import { sentence } from "../format.ts";
import { go, hrefOf } from "../route.ts";
import { homeNamespace } from "../scope.ts";
import { Dialog } from "../widgets/dialog.tsx";
import { Check, LongField } from "../widgets/fields.tsx";
import { Notice, type Tone } from "../widgets/status.tsx";
import { GitNotice } from "./git-notice.tsx";
import { surroundingsOf } from "./surroundings.ts";
import { fromYaml, toYaml } from "./yaml.tsx";

/** What its authors write of an object. */
export function declaredOf<T extends Resource>(object: T) {
  const { name, namespace, labels, annotations } = object.metadata;
  const { apiVersion, kind, metadata: _metadata, status: _status, ...rest } = object as T & { status?: unknown };
  return { apiVersion, kind, metadata: { name, namespace, labels, annotations }, ...rest };
}

/** Skerry writes the status all the time, so only a change to what is declared counts as a conflict. */
async function save(kind: Kind, opened: Resource, edited: { metadata: object }, dryRun: boolean): Promise<Resource> {
  for (let tries = 1; ; tries++) {
    const latest = await get(kind, opened.metadata);
    const theirs = changedFields(kind, opened, latest).map(({ field }) => field);
    if (latest.metadata.uid !== opened.metadata.uid || theirs.length > 0) {
      throw new Error(`Someone has changed ${theirs.join(", ") || "it"} meanwhile. Copy your edit, and open it again.`);
    }
    const { labels: _labels, annotations: _annotations, ...kept } = latest.metadata;
    try {
      return await update(kind, opened.metadata, { ...edited, metadata: { ...kept, ...edited.metadata } }, dryRun);
    } catch (error) {
      if (!isApiError(error, "Conflict") || tries === 5) throw error;
    }
  }
}

const EFFECTS: Partial<Record<Consequence["effect"], [Tone, string]>> = {
  Unchanged: ["off", "Nothing changes."],
  NeedsRestart: ["warn", "This takes a restart."],
  LosesData: ["bad", "This destroys data."],
};

function Review({ effect, fields, notes }: Consequence) {
  const [tone, words] = EFFECTS[effect] ?? ["good", "This applies at once."];
  const shown = (value: unknown) => (value === undefined ? "not set" : JSON.stringify(value).slice(0, 200));
  return (
    <Notice tone={tone}>
      <strong>{words}</strong> {notes.map((note) => `${sentence(note)}. `)}
      <ul>
        {fields.map(({ field, from, to }) => (
          <li key={field}>
            <code>{field}</code>: {shown(from)} → {shown(to)}
          </li>
        ))}
      </ul>
    </Notice>
  );
}

interface Props {
  kind: Kind;
  object: Resource;
  /** The edited object, as YAML. */
  text: string;
  wide?: boolean;
  children: ComponentChildren;
}

/** An edit is tried first, and stored once its author has seen what follows from it. */
export function EditDialog({ kind, object, text, wide, children }: Props) {
  const [review, setReview] = useState<{ text: string; consequence: Consequence }>();
  const [accepted, setAccepted] = useState(false);
  const consequence = review?.text === text ? review.consequence : undefined;
  const loses = consequence?.effect === "LosesData";
  const named = `${kind.kind} ${keyOf(object.metadata)}`;

  async function submit() {
    const after = await save(kind, object, fromYaml(text), !consequence);
    if (consequence) return `${named} is changed`;
    const { all } = await surroundingsOf(kind, object);
    setAccepted(false);
    setReview({ text, consequence: consequencesIn(all).ofApply(kind, object, after) });
    return undefined;
  }

  return (
    <Dialog
      title={`Edit ${named}`}
      verb={consequence ? "Save" : "Review"}
      danger={loses}
      disabled={loses && !accepted}
      {...{ wide, submit }}
    >
      <GitNotice object={object} />
      {children}
      {consequence && <Review {...consequence} />}
      {loses && <Check label="I accept this loss" value={accepted} set={setAccepted} />}
    </Dialog>
  );
}

export function EditYaml({ kind, object }: { kind: Kind; object: Resource }) {
  const [text, setText] = useState(() => toYaml(declaredOf(object)));
  return (
    <EditDialog {...{ kind, object, text }} wide>
      <LongField label="YAML" rows={18} value={text} set={setText} />
    </EditDialog>
  );
}

export function CreateYaml({ kind, draft }: { kind: Kind; draft?: object }) {
  const metadata = { name: "", namespace: kind.namespaced ? homeNamespace() : undefined };
  const blank = { apiVersion: kind.apiVersion, kind: kind.kind, metadata, spec: kind.schema.properties.spec && {} };
  const [text, setText] = useState(() => toYaml(draft ?? blank));
  const [warning, setWarning] = useState<{ text: string; consequence: Consequence }>();
  const warned = warning?.text === text;

  async function submit() {
    const manifest = fromYaml(text) as Resource;
    if (kind.namespaced) manifest.metadata.namespace ??= homeNamespace();
    const consequence = consequencesIn(() => []).ofApply(kind, undefined, await create(kind, manifest, true));
    if (consequence.effect === "LosesData" && !warned) return void setWarning({ text, consequence });
    const made = await create(kind, manifest);
    go(hrefOf(kind, made.metadata));
    return `${kind.kind} ${keyOf(made.metadata)} is created`;
  }

  return (
    <Dialog
      title={`New ${kind.kind}`}
      verb={warned ? "Destroy the data and create" : "Create"}
      danger={warned}
      wide
      submit={submit}
    >
      <LongField label="YAML" rows={18} value={text} set={setText} hint={kind.description} />
      {warned && <Review {...warning.consequence} />}
    </Dialog>
  );
}
