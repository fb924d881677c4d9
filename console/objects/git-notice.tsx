import type { Resource } from "../../resources/definition/metadata.ts";
import { GitSync } from "../../resources/git-sync.ts";
import { syncOf } from "../../runtime/git-sync/marks.ts";
import { Notice } from "../widgets/status.tsx";
import { LinkTo, referenceIn } from "./links.tsx";

export function GitNotice({ object }: { object: Resource }) {
  const sync = syncOf(object);
  if (!sync) return null;
  return (
    <Notice tone="warn">
      <strong>Git manages this {object.kind}</strong>, through the sync{" "}
      <LinkTo kind={GitSync} {...referenceIn(sync)} whole />. What the repository declares is put back, or reported as
      drift. Make lasting changes there.
    </Notice>
  );
}

export const GitTag = ({ object }: { object: Resource }) =>
  syncOf(object) ? (
    <span class="tag" title={`Managed by the sync ${syncOf(object)}`}>
      Git
    </span>
  ) : null;
