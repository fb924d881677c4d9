export interface FieldRequirement {
  /** A dotted path. */
  field: string;
  value: string;
  equal: boolean;
}

/** Reads a field selector such as `status.nodeName=n1,type!=Normal`. In a value, `\` escapes `,`, `=` and itself. */
export function parseFieldSelector(text: string): FieldRequirement[] | { problem: string } {
  const requirements: FieldRequirement[] = [];
  for (const term of text.match(/(?:\\.?|[^\\,])+/gs) ?? []) {
    const [, field, sign, value = ""] = /^([^!=\\]+)(!=|==?)((?:\\[\\,=]|[^\\=])*)$/s.exec(term) ?? [];
    if (!field) return { problem: `"${term}" is neither field=value nor field!=value` };
    requirements.push({ field: field.trim(), value: value.replace(/\\(.)/g, "$1"), equal: sign !== "!=" });
  }
  return requirements;
}

/** A test of objects, in which a field that is left out counts as empty. */
export function fieldsMatch(requirements: FieldRequirement[]): (object: object) => boolean {
  const tests = requirements.map(({ field, value, equal }) => {
    const path = field.split(".");
    return (object: object) => (`${path.reduce(step, object) ?? ""}` === value) === equal;
  });
  return (object) => tests.every((test) => test(object));
}

const step = (value: unknown, name: string): unknown =>
  typeof value === "object" && value !== null ? Reflect.get(value, name) : undefined;
