import { nameRules } from "../values/names.ts";
import type { LabelRequirement } from "./selector.ts";

const WORD = "[^\\s!=<>(),]";
const PRESENCE = new RegExp(`^(!?)\\s*(${WORD}+)$`);
const COMPARISON = new RegExp(`^(${WORD}+)\\s*(==?|!=|<|>)\\s*(${WORD}*)$`);
const MEMBERSHIP = new RegExp(`^(${WORD}+)\\s+(in|notin)\\s*\\(([^()]*)\\)$`);

const OPERATORS: Record<string, LabelRequirement["operator"]> = {
  "=": "In",
  "==": "In",
  in: "In",
  "!=": "NotIn",
  notin: "NotIn",
  ">": "Gt",
  "<": "Lt",
};

/** Reads a label selector as `kubectl -l` takes it, such as `tier in (web,db),!old,zone!=b`. */
export function parseLabelSelector(text: string): LabelRequirement[] | { problem: string } {
  const requirements: LabelRequirement[] = [];
  for (const term of text.trim() ? termsOf(text) : []) {
    const requirement = readTerm(term);
    if (!requirement)
      return { problem: `"${term}" is none of: key, !key, key=value, key!=value, key in (a,b), key notin (a,b)` };
    const problem = problemWith(requirement);
    if (problem) return { problem: `in "${term}", ${problem}` };
    requirements.push(requirement);
  }
  return requirements;
}

/** Splits at the commas that are outside brackets. */
function termsOf(text: string): string[] {
  const terms: string[] = [];
  let inBrackets = false;
  for (const part of text.split(",")) {
    terms.push(inBrackets ? `${terms.pop()},${part}` : part);
    if (/[()]/.test(part)) inBrackets = part.lastIndexOf("(") > part.lastIndexOf(")");
  }
  return terms.map((term) => term.trim());
}

function readTerm(term: string): LabelRequirement | undefined {
  const [, not, bare] = PRESENCE.exec(term) ?? [];
  if (bare) return { key: bare, operator: not ? "DoesNotExist" : "Exists" };
  const [, key, sign = "", values = ""] = COMPARISON.exec(term) ?? MEMBERSHIP.exec(term) ?? [];
  const operator = OPERATORS[sign];
  return key && operator ? { key, operator, values: values.split(",").map((value) => value.trim()) } : undefined;
}

function problemWith({ key, operator, values = [] }: LabelRequirement): string | undefined {
  const ofKey = nameRules.labelKey(key);
  if (ofKey) return `the key ${ofKey}`;
  const numeric = operator === "Gt" || operator === "Lt";
  if (numeric) return /^\d+$/.test(values[0] ?? "") ? undefined : "the value must be a whole number";
  const ofValue = values.map(nameRules.labelValue).find(Boolean);
  return ofValue && `a value ${ofValue}`;
}
