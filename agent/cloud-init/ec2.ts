import type { Asker } from "./askers.ts";

/** The oldest version that cloud-init takes. Later ones promise parts that only EC2 has. */
const VERSIONS = ["2009-04-04", "latest"];

type Folder = Map<string, Folder | string | Buffer>;

const folder = (entries: Record<string, Folder | string | Buffer | undefined>): Folder =>
  new Map(Object.entries(entries).flatMap(([name, entry]) => (entry === undefined ? [] : [[name, entry] as const])));

/** What EC2's interface has at a path for one guest, if anything. */
export function ec2Document(path: string, asker: Asker, userData: Buffer | undefined): string | Buffer | undefined {
  const { instanceId, hostname, keys, address, mac } = asker;
  const publicKeys: Folder = new Map(keys.map((key, index) => [`${index}`, folder({ "openssh-key": `${key}\n` })]));
  const version = folder({
    "meta-data": folder({
      hostname,
      "instance-id": instanceId,
      "local-hostname": hostname,
      "local-ipv4": address,
      mac,
      "public-keys": keys.length > 0 ? publicKeys : undefined,
    }),
    "user-data": userData?.length ? userData : undefined,
  });
  const root: Folder = new Map(VERSIONS.map((name) => [name, version]));

  let found: ReturnType<Folder["get"]> = root;
  for (const step of path.split("/").filter(Boolean)) found = found instanceof Map ? found.get(step) : undefined;
  if (!(found instanceof Map)) return found;
  if (found === publicKeys) return keys.map((_, index) => `${index}=key-${index}`).join("\n");
  const marksFolders = found !== root && found !== version;
  return [...found].map(([name, entry]) => (marksFolders && entry instanceof Map ? `${name}/` : name)).join("\n");
}
