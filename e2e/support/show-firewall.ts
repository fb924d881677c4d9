import { expect, onTestFinished, test } from "vitest";
import { isReady } from "../../resources/definition/conditions.ts";
import { Firewall } from "../../resources/firewall.ts";
import { waitFor } from "../../runtime/wait.ts";
import type { Guest } from "./guests.ts";
import { Moves } from "./moves.ts";
import { expectPing, type Scene } from "./network-scene.ts";

/** Those of the commands that succeed. They run side by side, since each that is blocked takes a second. */
const succeeding = (guest: Guest, ...commands: string[]) =>
  guest.sh(
    `${commands.map((command) => `${command} >/dev/null 2>&1 </dev/null && echo '${command}' &`).join(" ")} wait`,
  );

const ping = (words: string) => `ping -c 1 -W 1 ${words}`;
const connect = (address: string, port: number) => `nc -w 1 ${address} ${port}`;

/** The firewall on real guests. e2e/firewall.test.ts has each default and each kind of rule. */
export function showFirewall(scene: () => Scene): void {
  test("a guest cannot use another address, or reach a node's services", async () => {
    const { web, db, lab } = scene();
    await web.sh("ip address add 10.20.0.200/32 dev eth0; ip address add fd00:20::200/128 dev lo");
    onTestFinished(async () => {
      await web.sh("ip address del 10.20.0.200/32 dev eth0; ip address del fd00:20::200/128 dev lo");
    });
    const forged = [ping(`-I 10.20.0.200 ${db.v4}`), ping(`-I fd00:20::200 ${db.v6}`)];
    const services = ["10.20.0.1", ...lab.nodes.map(({ address }) => address)].map((address) => connect(address, 6443));
    expect(await succeeding(web, ...forged, ...services)).toBe("");
    await expectPing(web, db.v4);
  });

  test("a Firewall admits and blocks across nodes and on one, and a silent connection outlasts two moves", async () => {
    const { web, db, lab, nodeOf } = scene();
    const app = (name: string) => ({ selector: { matchLabels: { app: name } } });
    const { metadata } = await lab.client.create(Firewall, {
      metadata: { name: "db" },
      spec: {
        network: "prod",
        ...app("db"),
        ingress: [{ action: "Allow", from: [app("web")], protocol: "TCP", ports: [5432] }, { action: "Deny" }],
        egress: [{ action: "Allow", to: [{ cidr: `${web.v4}/32` }], protocol: "TCP" }, { action: "Deny" }],
      },
    });
    onTestFinished(async () => {
      await lab.client.delete(Firewall, metadata);
      await Promise.all([web, db].map((guest) => guest.sh("killall nc tail || true")));
      await expectPing(web, db.v4);
    });
    const detached = (script: string) => `setsid sh -c '${script}' >/dev/null 2>&1 &`;
    await db.sh([5432, 22].map((port) => detached(`nc -ll -p ${port} -e echo open`)).join(" "));
    await web.sh(`: >/tmp/say; ${detached("tail -f /tmp/say | nc -l -p 7000")}`);
    await waitFor(lab.client, Firewall, metadata, isReady);
    await expect.poll(() => web.sh("netstat -ltn")).toContain(":7000");
    await db.sh(detached(`tail -f /dev/null | nc ${web.v4} 7000 >/tmp/heard`));
    await expect.poll(() => web.sh("netstat -tn")).toMatch(/:7000 .*ESTABLISHED/);

    const moves = new Moves(lab);
    for (const { name } of [await nodeOf(web), await nodeOf(db)]) {
      expect((await moves.run(db, { targetNode: name })).status.phase).toBe("Succeeded");
      // Only the connection's entry, brought along from the last node, lets this in.
      await web.sh(`echo ${name} >>/tmp/say`);
      await expect.poll(() => db.sh("cat /tmp/heard")).toContain(name);
      await expect
        .poll(() => web.sh(`for a in ${db.v4} ${db.v6}; do nc -w 2 $a 5432 || true; done`))
        .toBe("open\nopen");
      const denied = [succeeding(web, connect(db.v4, 22), ping(db.v6)), succeeding(db, ping(web.v4))];
      expect(await Promise.all(denied)).toEqual(["", ""]);
    }
  });
}
