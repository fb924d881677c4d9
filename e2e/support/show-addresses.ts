import { expect, test } from "vitest";
import { ROUTER } from "../../lab/lab.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { expectPing, type Scene } from "./network-scene.ts";

/** What only real guests can show of addresses and names. e2e/addresses.test.ts has the rest. */
export function showAddresses(scene: () => Scene): void {
  test("a guest finds another by its short name, and its name by its addresses", async () => {
    const { web, db } = scene();
    await expectPing(web, "db");
    for (const address of [db.v4, db.v6]) {
      await expect.poll(() => web.sh(`nslookup ${address} fd00:20::1`)).toContain("db.networks.prod.example.com");
    }
  });

  test("dig transfers a zone from each coordinator to a listed secondary, and to nobody else", async () => {
    const { lab, router, db } = scene();
    const setDns = (dns: { secondaries: string[] } | null) =>
      lab.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { dns } });
    const transfer = (server: string) => ["dig", "+time=20", "+tries=1", `@${server}`, "prod.example.com", "AXFR"];
    await setDns({ secondaries: [ROUTER.address] });
    for (const { address } of lab.nodes) {
      await expect.poll(() => router(...transfer(address))).toMatch(new RegExp(`^db\\.networks\\..*\\s${db.v6}$`, "m"));
    }
    expect(await lab.node("n2").exec(...transfer(lab.address))).toContain("Transfer failed");
    await setDns(null);
  });
}
