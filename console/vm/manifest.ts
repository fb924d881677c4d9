import { DEFAULT_POOL } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";

/** The fields of the form for a new VM, as they are typed. An empty one is left out. */
export type Form = Record<
  | "template"
  | "name"
  | "namespace"
  | "description"
  | "cpus"
  | "memory"
  | "image"
  | "diskSize"
  | "pool"
  | "cdrom"
  | "network"
  | "firmware"
  | "sshKeys"
  | "userData",
  string
> & { tpm: boolean; start: boolean };

/** What is no whole number goes as it is, so that the API server says what is wrong with it. */
export const asNumber = (text: string): number | string => (/^\d+$/.test(text.trim()) ? Number(text) : text);

/** No Network can have this name. */
export const NO_NETWORK = "-";

const given = (text: string) => text.trim() || undefined;

/** It leaves out what is the default, as someone would who wrote it by hand. */
export function manifestOf(form: Form): object {
  const pool = form.pool === DEFAULT_POOL ? undefined : form.pool;
  const root = { name: "root", image: given(form.image), size: given(form.diskSize), pool };
  const disks = [
    ...(root.image || root.size ? [root] : []),
    ...(form.cdrom ? [{ name: "cd", type: "CDROM", image: form.cdrom, pool }] : []),
  ];
  const keys = form.sshKeys.split("\n").flatMap((line) => given(line) ?? []);
  const cloudInit = {
    sshAuthorizedKeys: keys.length > 0 ? keys : undefined,
    userData: given(form.userData) && form.userData,
  };
  return {
    apiVersion: VirtualMachine.apiVersion,
    kind: VirtualMachine.kind,
    metadata: { name: form.name.trim(), namespace: form.namespace },
    spec: {
      state: form.start ? undefined : "Stopped",
      templates: form.template ? [form.template] : undefined,
      description: given(form.description),
      cpus: given(form.cpus) && asNumber(form.cpus),
      memory: given(form.memory),
      firmware: form.firmware === "secure" ? "efi" : given(form.firmware),
      secureBoot: form.firmware === "secure" || undefined,
      tpm: form.tpm || undefined,
      disks: disks.length > 0 ? disks : undefined,
      interfaces:
        given(form.network) === undefined ? undefined : form.network === NO_NETWORK ? [] : [{ network: form.network }],
      cloudInit: cloudInit.sshAuthorizedKeys || cloudInit.userData ? cloudInit : undefined,
    },
  };
}
