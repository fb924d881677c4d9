import { useState } from "preact/hooks";
import { Image } from "../../resources/image.ts";
import { DEFAULT_NETWORK, Network } from "../../resources/network.ts";
import { DEFAULT_POOL, Pool } from "../../resources/pool.ts";
import { Template } from "../../resources/template.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { useLive } from "../api/live.ts";
import { create } from "../api/requests.ts";
import { useRights } from "../api/rights.ts";
import { useCell } from "../cell.ts";
import { size } from "../format.ts";
import { CreateYaml } from "../objects/edit.tsx";
import { toYaml, Yaml } from "../objects/yaml.tsx";
import { go, href, hrefOf } from "../route.ts";
import { homeNamespace, namespaces } from "../scope.ts";
import { open, Refusal } from "../widgets/dialog.tsx";
import { Check, Choice, LongField, TextField } from "../widgets/fields.tsx";
import { Card, Page } from "../widgets/layout.tsx";
import { Notice } from "../widgets/status.tsx";
import { attempt } from "../widgets/toasts.tsx";
import { type Form, manifestOf, NO_NETWORK } from "./manifest.ts";

const BLANK = {
  name: "",
  description: "",
  template: "",
  firmware: "",
  diskSize: "",
  cdrom: "",
  sshKeys: "",
  userData: "",
};
const LEFT_TO_TEMPLATE = { cpus: "", memory: "", image: "", network: "" };
const INHERITED = "As in the template";

export function CreateVmPage() {
  const can = useRights();
  const [images, pools, networks] = [useLive(Image).items, useLive(Pool).items, useLive(Network).items];
  const templates = useLive(Template).items;
  const [given, setGiven] = useState<Partial<Form>>({});
  const [error, setError] = useState<unknown>();
  const [busy, setBusy] = useState(false);
  const names = (objects: { metadata: { name: string } }[]) => objects.map(({ metadata }) => metadata.name);
  const preferring = (usual: string, all: string[]) => (all.includes(usual) ? usual : (all[0] ?? usual));
  const form: Form = {
    ...BLANK,
    namespace: homeNamespace(),
    image: images[0]?.metadata.name ?? "",
    pool: preferring(DEFAULT_POOL, names(pools)),
    network: preferring(DEFAULT_NETWORK, names(networks)),
    cpus: "1",
    memory: "1Gi",
    ...(given.template && LEFT_TO_TEMPLATE),
    tpm: false,
    start: true,
    ...given,
  };
  const field = <F extends keyof Form>(name: F) => ({
    value: form[name],
    set: (value: Form[F]) => setGiven((before) => ({ ...before, [name]: value })),
  });
  const unless = (words: string) => (form.template ? INHERITED : words);
  const manifest = manifestOf(form);
  const allowed = can("create", VirtualMachine, { namespace: form.namespace });
  const imageChoices = images.map(({ metadata: { name }, status }): [string, string] => [
    name,
    `${name} (${size(status.size) ?? "not ready"})`,
  ]);

  async function submit(event: Event) {
    event.preventDefault();
    if (busy) return;
    setBusy(true);
    try {
      go(hrefOf(VirtualMachine, (await create(VirtualMachine, manifest as VirtualMachine)).metadata));
    } catch (refusal) {
      setError(refusal);
      setBusy(false);
    }
  }

  const yamlActions = (
    <span class="actions">
      <button
        type="button"
        onClick={() => attempt(navigator.clipboard.writeText(toYaml(manifest)), "The YAML is copied")}
      >
        Copy
      </button>
      {allowed && (
        <button type="button" onClick={() => open(<CreateYaml kind={VirtualMachine} draft={manifest} />)}>
          Go on in YAML
        </button>
      )}
    </span>
  );

  return (
    <Page title="New VM" above={<a href={href("virtualmachines")}>Virtual machines</a>}>
      <div class="cards">
        <form class="card padded form" onSubmit={submit}>
          <div class="fields">
            <TextField label="Name" required placeholder="web-1" {...field("name")} />
            <Choice
              label="Namespace"
              choices={[...new Set([...useCell(namespaces), form.namespace])]}
              {...field("namespace")}
            />
            {templates.length > 0 && (
              <div class="across">
                <Choice label="Template" choices={[["", "None"], ...names(templates)]} {...field("template")} />
              </div>
            )}
            <TextField label="CPUs" placeholder={unless("1")} {...field("cpus")} />
            <TextField
              label="Memory"
              required={!form.template}
              placeholder={unless("Such as 512Mi or 8Gi")}
              {...field("memory")}
            />
            <Choice
              label="Image"
              choices={[...imageChoices, ["", unless("None: an empty disk")]]}
              {...field("image")}
            />
            <TextField
              label="Disk size"
              placeholder={form.image ? "That of the image" : unless("Such as 20Gi; empty for no disk")}
              {...field("diskSize")}
            />
            <Choice label="Pool" choices={[...new Set([...names(pools), form.pool])]} {...field("pool")} />
            <Choice
              label="Network"
              choices={[
                ...(form.template ? [["", INHERITED] as [string, string]] : []),
                ...names(networks),
                [NO_NETWORK, "None"],
              ]}
              {...field("network")}
            />
            <Choice label="CD drive" choices={[["", "None"], ...imageChoices]} {...field("cdrom")} />
            <Choice
              label="Firmware"
              choices={[
                ["", unless("BIOS")],
                ["efi", "UEFI"],
                ["secure", "UEFI with Secure Boot"],
              ]}
              {...field("firmware")}
            />
          </div>
          <TextField label="Description" {...field("description")} />
          <details>
            <summary>cloud-init</summary>
            <LongField label="SSH public keys" rows={2} placeholder="One on each line" {...field("sshKeys")} />
            <LongField label="User data" rows={4} placeholder="#cloud-config" {...field("userData")} />
          </details>
          <Check label="Give it a TPM" {...field("tpm")} />
          <Check label="Start it" {...field("start")} />
          {error !== undefined && <Refusal error={error} />}
          <footer>
            <a class="button" href={href("virtualmachines")}>
              Cancel
            </a>
            {allowed ? (
              <button type="submit" class="primary" aria-busy={busy}>
                Create
              </button>
            ) : (
              <Notice tone="off">You may not create VMs in {form.namespace}.</Notice>
            )}
          </footer>
        </form>
        <Card title="YAML" aside={yamlActions}>
          <Yaml value={manifest} />
        </Card>
      </div>
    </Page>
  );
}
