import { expect, test } from "vitest";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Firewall } from "../../resources/firewall.ts";
import type { GitSync } from "../../resources/git-sync.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { created } from "../writes/lifecycle.ts";
import { appliedAs, Inventory, LEFT } from "./inventory.ts";
import { idOf, SYNCED_BY } from "./marks.ts";
import { deletions, type Stored } from "./pruning.ts";

function stored(kind: Kind, name: string, fields: object = {}): Stored {
  const metadata = { name, ...(kind.namespaced && { namespace: "shop" }), annotations: { [SYNCED_BY]: "a/b" } };
  const { object } = created(
    kind,
    { apiVersion: kind.apiVersion, kind: kind.kind, metadata, ...fields },
    `${kind.kind}-${name}`,
    0,
  );
  return { id: idOf(kind, metadata), kind, object };
}

function heldOf(leaving: Stored[], staying: Stored[] = []) {
  const all = <T extends Resource>(kind: Kind<T>) =>
    [...leaving, ...staying].filter((one) => one.kind === kind).map(({ object }) => object as T);
  return deletions(leaving, new Set(["ConfigMap/other/declared"]), all).map(({ held }) => held);
}

const home = stored(Namespace, "shop");
const settings = stored(ConfigMap, "settings");
const network = stored(Network, "shop", { spec: { ipv4: { cidr: "10.1.0.0/24" } } });
const vmWith = (disks: object[]) =>
  stored(VirtualMachine, "web", { spec: { memory: "64Mi", disks, interfaces: [{ network: "shop" }] } });

test("a Namespace is pruned with all that it holds, and held for anything that would stay", () => {
  expect(heldOf([home, settings])).toEqual([undefined, undefined]);
  expect(heldOf([home], [settings])).toEqual(["deleting it deletes ConfigMap settings"]);
});

test("a Network is held for as long as a VM on it is", () => {
  expect(heldOf([network, vmWith([{ name: "data", volume: "data" }])])).toEqual([undefined, undefined]);
  expect(heldOf([network, vmWith([{ name: "root", size: "1Gi" }])])).toEqual([
    "a held object needs it",
    "deleting it destroys Volume shop/web.root",
  ]);
});

test("a Firewall is held for as long as a VM that it guards is", () => {
  const guarding = (name: string, spec: object) => stored(Firewall, name, { spec });
  const firewalls = [
    guarding("near", { network: "shop" }),
    guarding("other-network", {}),
    guarding("other-namespace", { network: "shop", namespaces: ["office"] }),
  ];
  const held = heldOf([...firewalls, vmWith([{ name: "root", size: "1Gi" }])]);
  expect(held.slice(0, 3)).toEqual(["a held object needs it", undefined, undefined]);
});

test("an inventory of 10,000 objects takes 160 kB whatever their names, and reads back", () => {
  const id = (n: number) => `ConfigMap/shop/${"long".repeat(60)}-${n}`;
  const written = new Inventory();
  for (let n = 0; n < 10_000; n++) written.set(id(n), n === 7 ? LEFT : appliedAs({ n }));
  const inventory = written.toString();
  expect(inventory).toHaveLength(160_000);
  const read = Inventory.of({ status: { inventory } } as GitSync);
  expect(read.get(id(9999))).toBe(appliedAs({ n: 9999 }));
  expect([6, 7, 10_000].map((n) => read.declares(id(n)))).toEqual([true, false, false]);
});
