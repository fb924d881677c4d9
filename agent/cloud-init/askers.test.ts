import { expect, test } from "vitest";
import { Network } from "../../resources/network.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { sample, uidOf } from "../../runtime/fixed-view.ts";
import { type Asker, askersAmong } from "./askers.ts";
import { ec2Document } from "./ec2.ts";

const ipv4 = { cidr: "10.0.0.0/24", gateway: "10.0.0.1" };
const network = (name: string, metadataService?: object) =>
  sample(Network, { metadata: { name }, spec: { ipv4, metadataService }, status: { ipv4 } });
const networks = [network("red", {}), network("blue", {}), network("plain")];

/** All have one MAC and one address. */
const run = (name: string, network: string, phase = "Running") =>
  ({
    spec: {
      virtualMachine: { name, uid: uidOf(name) },
      uuid: uidOf(name),
      run: 1,
      machine: { interfaces: [{ network, mac: "52:54:00:11:22:33", address: "10.0.0.2" }] },
    },
    status: { phase },
  }) as VirtualMachineInstance;

const drawing =
  (...numbers: number[]) =>
  () =>
    numbers.shift() ?? Number.NaN;
const aliases = (askers: Asker[]) => Object.fromEntries(askers.map(({ hostname, alias }) => [hostname, alias]));

test("guests with the same address on two Networks get an alias each, and those with no service or no run none", () => {
  const runs = [run("a", "red"), run("b", "blue"), run("c", "plain"), run("d", "red", "Stopped")];
  expect(aliases(askersAmong(runs, networks, [], drawing(7, 7, 9)))).toEqual({ a: "240.0.0.7", b: "240.0.0.9" });
});

test("a card keeps its alias, and that of one which has just gone passes to nobody", () => {
  const before = askersAmong([run("a", "red"), run("b", "red")], networks, [], drawing(1, 2));
  const after = askersAmong([run("c", "red"), run("b", "red")], networks, before, drawing(1, 2, 3));
  expect(aliases(after)).toEqual({ b: "240.0.0.2", c: "240.0.0.3" });
});

test.each([
  ["/", "2009-04-04\nlatest"],
  ["/latest", "meta-data\nuser-data"],
  ["/latest/meta-data/", "hostname\ninstance-id\nlocal-hostname\nlocal-ipv4\nmac\npublic-keys/"],
  ["/latest/meta-data/public-keys/", "0=key-0\n1=key-1"],
  ["/latest/meta-data/public-keys/1/", "openssh-key"],
  ["/2009-04-04//meta-data/public-keys/1/openssh-key", "second\n"],
  ["/latest/meta-data/mac/more", undefined],
  ["/latest/constructor", undefined],
  ["/2021-03-23/meta-data/instance-id", undefined],
])("the service has EC2's document at %s", (path, document) => {
  const [asker] = askersAmong([run("a", "red")], networks, [], drawing(1)) as [Asker];
  expect(ec2Document(path, { ...asker, keys: ["first", "second"] }, Buffer.from("#!"))).toBe(document);
});
