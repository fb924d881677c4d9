// Which page an address leads to.
import type { ComponentChildren } from "preact";
import { Event } from "../resources/core/event.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { Fence } from "../resources/fence.ts";
import { Firewall } from "../resources/firewall.ts";
import { GitSync } from "../resources/git-sync.ts";
import { Image } from "../resources/image.ts";
import { ImageBuild } from "../resources/image-build.ts";
import { kinds } from "../resources/index.ts";
import { Migration } from "../resources/migration.ts";
import { Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { Pool } from "../resources/pool.ts";
import { Sandbox } from "../resources/sandbox.ts";
import { SandboxClass } from "../resources/sandbox-class.ts";
import { SandboxMachine } from "../resources/sandbox-machine.ts";
import { Snapshot } from "../resources/snapshot.ts";
import { Template } from "../resources/template.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../resources/virtual-machine-set.ts";
import { Volume } from "../resources/volume.ts";
import { Events } from "./objects/events.tsx";
import { ObjectPage, type OwnTabs } from "./objects/object-page.tsx";
import { ApiPage, KindPage } from "./pages/api.tsx";
import { MapPage } from "./pages/map.tsx";
import { firewallTabs, NetworksPage, networkTabs } from "./pages/networks.tsx";
import { fenceTabs, NodesPage, nodeTabs } from "./pages/nodes.tsx";
import { OverviewPage } from "./pages/overview.tsx";
import { SandboxesPage } from "./pages/sandboxes.tsx";
import { poolTabs, StoragePage, volumeTabs } from "./pages/storage.tsx";
import { SyncsPage, syncTabs } from "./pages/syncs.tsx";
import { VmsPage } from "./pages/vms.tsx";
import { href } from "./route.ts";
import { CreateVmPage } from "./vm/create.tsx";
import { vmTabs } from "./vm/tabs.tsx";
import type { IconName } from "./widgets/icon.tsx";
import { Blank, Page } from "./widgets/layout.tsx";

/** An entry of the navigation. */
export interface Area {
  label: string;
  icon: IconName;
  path: string;
  /** Those whose objects' pages belong to it. It is offered to a user who may list the first. */
  kinds: Kind[];
  page(tab: string | undefined, ...rest: string[]): ComponentChildren;
}

const kindAt = (plural: string | undefined) => kinds.find((kind) => kind.plural === plural);

const NoPage = () => (
  <Page title="Not found">
    <Blank title="There is no such page">
      <a href={href()}>Go to the overview</a>
    </Blank>
  </Page>
);

function apiPage(plural: string | undefined, tab?: string) {
  const kind = kindAt(plural);
  return kind ? <KindPage key={plural} kind={kind} tab={tab} /> : plural ? <NoPage /> : <ApiPage />;
}

const EventsPage = () => (
  <Page title="Events">
    <div class="card">
      <Events />
    </div>
  </Page>
);

export const AREAS: Area[] = [
  { label: "Overview", icon: "overview", path: "", kinds: [], page: () => <OverviewPage /> },
  { label: "Map", icon: "map", path: "map", kinds: [Node], page: (node) => <MapPage picked={node} /> },
  {
    label: "Virtual machines",
    icon: "vm",
    path: "virtualmachines",
    kinds: [VirtualMachine, VirtualMachineSet, Template, Migration],
    page: (tab) => <VmsPage tab={tab} />,
  },
  { label: "Nodes", icon: "node", path: "nodes", kinds: [Node, Fence], page: () => <NodesPage /> },
  {
    label: "Storage",
    icon: "storage",
    path: "storage",
    kinds: [Pool, Volume, Snapshot, Image, ImageBuild, OSD],
    page: (tab) => <StoragePage tab={tab} />,
  },
  {
    label: "Networks",
    icon: "network",
    path: "networking",
    kinds: [Network, Firewall],
    page: (tab) => <NetworksPage tab={tab} />,
  },
  { label: "Syncs", icon: "sync", path: "gitsyncs", kinds: [GitSync], page: () => <SyncsPage /> },
  {
    label: "Sandboxes",
    icon: "sandbox",
    path: "on-demand",
    kinds: [Sandbox, SandboxClass, SandboxMachine],
    page: (tab) => <SandboxesPage tab={tab} />,
  },
  { label: "Events", icon: "events", path: "events", kinds: [Event], page: () => <EventsPage /> },
  { label: "API", icon: "api", path: "api", kinds: [], page: apiPage },
];

const of = <T extends Resource>(kind: Kind<T>, tabs: OwnTabs<NoInfer<T>>) => [kind, tabs] as [Kind, OwnTabs<Resource>];

const OWN_TABS = new Map([
  of(Fence, fenceTabs),
  of(Firewall, firewallTabs),
  of(GitSync, syncTabs),
  of(Network, networkTabs),
  of(Node, nodeTabs),
  of(Pool, poolTabs),
  of(VirtualMachine, vmTabs),
  of(Volume, volumeTabs),
]);

/** An object's page is at PLURAL/NAMESPACE/NAME/TAB, or PLURAL/NAME/TAB. */
export function pageAt([first = "", ...rest]: string[]): { area: Area | undefined; page: ComponentChildren } {
  const areaOf = (kind: Kind) => AREAS.findLast((area) => area.kinds.includes(kind));
  if (first === "create") return { area: areaOf(VirtualMachine), page: <CreateVmPage /> };
  const kind = kindAt(first);
  const [namespace, name, tab] = kind?.namespaced ? rest : [undefined, ...rest];
  if (kind && name) {
    const area = areaOf(kind);
    const parent = area && { label: area.label, href: href(area.path) };
    const page = (
      <ObjectPage
        key={[first, namespace, name].join("/")}
        {...{ kind, tab, parent }}
        reference={{ namespace, name }}
        ownTabs={OWN_TABS.get(kind)}
      />
    );
    return { area: area ?? AREAS.at(-1), page };
  }
  const area = AREAS.find(({ path }) => path === first);
  return { area, page: area ? area.page(rest[0], ...rest.slice(1)) : apiPage(first) };
}
