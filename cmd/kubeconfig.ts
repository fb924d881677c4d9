import { stringify } from "yaml";
import type { TlsFiles } from "../runtime/identities.ts";

/** A kubeconfig that needs no other file. */
export function renderKubeconfig({ server, ca, cert, key }: TlsFiles & { server: string }): string {
  const encode = (pem: string) => Buffer.from(pem).toString("base64");
  const config = {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name: "skerry", cluster: { server, "certificate-authority-data": encode(ca) } }],
    users: [{ name: "admin", user: { "client-certificate-data": encode(cert), "client-key-data": encode(key) } }],
    contexts: [{ name: "skerry", context: { cluster: "skerry", user: "admin" } }],
    "current-context": "skerry",
  };
  return stringify(config, { lineWidth: 0 });
}
