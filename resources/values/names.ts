const LABEL = "[a-z0-9](?:[-a-z0-9]*[a-z0-9])?";
const DNS_LABEL = new RegExp(`^${LABEL}$`);
const DNS_SUBDOMAIN = new RegExp(`^${LABEL}(?:\\.${LABEL})*$`);
const WORD = /^[A-Za-z0-9](?:[-A-Za-z0-9_.]*[A-Za-z0-9])?$/;

const isSubdomain = (text: string) => text.length <= 253 && DNS_SUBDOMAIN.test(text);
const isWord = (text: string) => text.length <= 63 && WORD.test(text);
const ENDS = "and begin and end with a letter or digit";

/** Kubernetes' rules for names. Each gives what is wrong, or undefined. */
export const nameRules = {
  label: (text: string) =>
    text.length <= 63 && DNS_LABEL.test(text)
      ? undefined
      : `must be at most 63 lower-case letters, digits and '-', ${ENDS}`,
  subdomain: (text: string) =>
    isSubdomain(text) ? undefined : `must be at most 253 lower-case letters, digits, '-' and '.', ${ENDS}`,
  segment: (text: string) =>
    /^[^/%\p{Cc}]{1,253}$/u.test(text) && text !== "." && text !== ".."
      ? undefined
      : "must be at most 253 characters without '/', '%' or control characters, and not be '.' or '..'",
  labelKey(text: string) {
    const slash = text.indexOf("/");
    return isWord(text.slice(slash + 1)) && (slash < 0 || isSubdomain(text.slice(0, slash)))
      ? undefined
      : `must be at most 63 letters, digits, '-', '_' and '.', ${ENDS}; a prefix such as example.com/ may go before`;
  },
  labelValue: (text: string) =>
    text === "" || isWord(text) ? undefined : `must be at most 63 letters, digits, '-', '_' and '.', ${ENDS}`,
} satisfies Record<string, (text: string) => string | undefined>;
