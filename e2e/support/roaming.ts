import { expect } from "vitest";
import { Migration } from "../../resources/migration.ts";
import { Volume } from "../../resources/volume.ts";
import { Guest, type Spec, TINY } from "./guests.ts";
import type { TestLab } from "./lab.ts";
import { Moves } from "./moves.ts";

export const ROVER: Spec = { ...TINY, disks: [...(TINY.disks ?? []), { name: "data", size: "8Mi" }] };

/** Moves a ROVER named rover round three nodes, at least five times, while it writes to its disk and to another guest. */
export async function expectWholeThroughMoves(lab: TestLab, rover: Guest, count: number): Promise<void> {
  const { namespace } = rover;
  const moves = new Moves(lab);
  const anchor = new Guest(lab, namespace, "anchor");
  await anchor.create({ ...TINY, placement: { nodes: [await moves.elsewhere(rover)] } });
  const bootId = await rover.bootId();
  const address = (await anchor.ready()).status.interfaces?.[0]?.addresses[0];
  for (const end of [anchor, rover]) await expect.poll(() => end.sh("ip -4 address show eth0")).toContain("inet ");
  // Both ends are started once: a connection that broke would stay broken.
  await anchor.sh("setsid sh -c 'sleep 9999 | nc -l -p 7000 >/tmp/received' >/dev/null 2>&1 &");
  await expect.poll(() => anchor.sh("netstat -ltn")).toContain(":7000");
  const counter = `i=0; until [ -e /tmp/stop ]; do i=$((i+1)); echo $i >&3; sync; echo $i; sleep 0.2; done; echo $i >/tmp/last`;
  await rover.sh(`setsid sh -c '(${counter}) 3>/dev/vdb | nc ${address} 7000' >/dev/null 2>&1 &`);
  const received = async () => Number(await anchor.sh("wc -l </tmp/received"));
  await expect.poll(received).toBeGreaterThan(0);

  const home = (await rover.get()).status.homeNode;
  const from = lab.nodes.findIndex(({ name }) => name === home);
  for (let move = 1; move <= count; move++) {
    const targetNode = lab.nodes[(from + move) % 3]?.name;
    const { status } = await moves.run(rover, { targetNode });
    expect(status).toMatchObject({ phase: "Succeeded", method: "Live", targetNode, progress: 100 });
    expect(status.downtimeMilliseconds).toBeGreaterThan(0);
  }
  const before = await received();
  await expect.poll(received).toBeGreaterThan(before);

  const last = Number(await rover.sh("touch /tmp/stop; until [ -s /tmp/last ]; do sleep 0.1; done; cat /tmp/last"));
  const numbers = Array.from({ length: last }, (_, index) => index + 1).join("\n");
  await expect.poll(() => anchor.sh("cat /tmp/received")).toBe(numbers);
  const node = lab.node(await moves.expectOnlyCopy(rover, { folders: 2 }));
  const { path = "" } = (await lab.client.get(Volume, { namespace, name: "rover.data" })).status;
  const onDisk = `qemu-img convert -U -O raw "$0" /run/data.raw && tr -d '\\0' </run/data.raw`;
  expect(await node.exec("sh", "-c", onDisk, path)).toBe(numbers);
  expect(await rover.bootId()).toBe(bootId);
  expect((await rover.get()).status.homeNode).toBe(home);
  expect(await rover.plugin("logs")).toContain("guest ready");
  await expect.poll(async () => (await lab.client.list(Migration, { namespace })).items.length).toBe(5);
  await anchor.destroy();
}
