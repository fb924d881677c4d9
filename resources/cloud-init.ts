import type { Static } from "@sinclair/typebox";
import { formatted, group, list, optional, text } from "./definition/fields.ts";
import { forbidden, invalid, type Problem } from "./definition/kind.ts";

const DEFAULT_KEY = "userData";

export const cloudInit = group(
  "What cloud-init in the guest is given, on a NoCloud disk and by the metadata service. An edit applies at the next start.",
  {
    hostname: optional(
      formatted("subdomain", "The guest's host name, with or without a domain. Left out: the VM's name."),
    ),
    sshAuthorizedKeys: optional(
      list(
        "Public keys that may log in as the image's default user.",
        formatted("prose", "A line of authorized_keys.", { maxLength: 16384 }),
        {
          maxItems: 64,
        },
      ),
    ),
    userData: optional(
      text("Begins with a header such as #cloud-config or #!, and reaches the guest unchanged.", { maxLength: 131072 }),
    ),
    userDataSecret: optional(
      group("Where the user-data is, in place of userData. Naming a Secret takes the right to read it.", {
        name: formatted("subdomain", "A Secret in this namespace."),
        key: optional(text(`Left out: ${DEFAULT_KEY}.`, { pattern: "^[-._a-zA-Z0-9]{1,253}$" })),
      }),
    ),
    networkConfig: optional(
      text("cloud-init's network configuration, version 1 or 2. Left out: DHCP on each card.", { maxLength: 32768 }),
    ),
  },
);
export type CloudInit = Static<typeof cloudInit>;

/** The Secret and the key that hold the user-data, if it is not inline. */
export const secretSourceOf = (settings: CloudInit | undefined): { name: string; key: string } | undefined =>
  settings?.userDataSecret && { key: DEFAULT_KEY, ...settings.userDataSecret };

/** Options may stand before the type. */
const PUBLIC_KEY = /^(?=[^\r\n]*$)([^\r\n]*[ \t])?(ssh|ecdsa|sk)-\S+[ \t]+AAAA/;

function keyProblem(key: string): string | undefined {
  if (key.includes("PRIVATE KEY")) return "is a private key; give the content of its .pub file";
  return PUBLIC_KEY.test(key.trim())
    ? undefined
    : "must be one public key on one line, such as: ssh-ed25519 AAAA… NAME";
}

export function cloudInitProblems(path: string, settings: CloudInit = {}): Problem[] {
  const { userData, userDataSecret, sshAuthorizedKeys = [] } = settings;
  const problems = sshAuthorizedKeys.flatMap((key, index) => {
    const problem = keyProblem(key);
    return problem ? [invalid(`${path}.sshAuthorizedKeys[${index}]`, problem)] : [];
  });
  if (userData !== undefined && userDataSecret) {
    problems.push(forbidden(`${path}.userDataSecret`, "cannot be given together with userData; keep one of them"));
  }
  return problems;
}
