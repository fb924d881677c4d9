import type { Kind } from "../../resources/definition/kind.ts";
import type { Fields } from "../documents/document.ts";

/** `file` is relative to the root of the checkout. What a chart prints has no line. */
export interface Place {
  file: string;
  line?: number;
}

export interface RenderError extends Place {
  message: string;
}

/** An object as a repository declares it, without its status and the metadata that a server sets. */
export interface Rendered {
  kind: Kind;
  name: string;
  /** Undefined for a kind that has none. `fields.metadata.namespace` is the same. */
  namespace: string | undefined;
  fields: Fields & { apiVersion: string; kind: string; metadata: Fields & { name: string; namespace?: string } };
  /** Where a field such as spec.disks[0].size was written, or the object. */
  place(field?: string): Place;
}

/** With any error, `objects` is incomplete, and must not be taken for what the repository declares. */
export interface Rendering {
  objects: Rendered[];
  errors: RenderError[];
}

export interface ChartOptions {
  /** The default is the chart's name. */
  releaseName?: string | undefined;
  /** Relative to the root of the checkout. A later one wins. */
  valuesFiles?: string[] | undefined;
  /** These win over the files. */
  values?: Fields | undefined;
}

export interface RenderRequest {
  /** The checkout. Nothing outside it is read. */
  root: string;
  /** A file or a folder, relative to `root`. */
  path: string;
  /** For the objects that name none, and for a chart's release. */
  namespace: string;
  /** Only where `path` is a chart. */
  helm?: ChartOptions | undefined;
  /** Lets kustomize and Helm run on a machine that cannot confine them. For a user's own files, never for a server. */
  mayRunUnconfined?: boolean;
  signal?: AbortSignal | undefined;
}

/** FILE:LINE, or FILE. */
export const where = ({ file, line }: Place): string => (line === undefined ? file : `${file}:${line}`);

/** A fault of the repository, which ends the reading of one file or folder. */
export class Unrenderable extends Error {
  readonly place: Place;

  constructor(place: Place, message: string) {
    super(message);
    this.place = place;
  }
}

/** docs/repositories.md states these. */
export const renderLimits = {
  bytes: 32 * 2 ** 20,
  data: 48 * 2 ** 20,
  files: 50_000,
  objects: 20_000,
  errors: 100,
  documentTokens: 500_000,
  toolMemory: 2 ** 30,
  seconds: 120,
};
