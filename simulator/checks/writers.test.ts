import { expect, test } from "vitest";
import { Machine } from "../engine/machine.ts";
import { World } from "../engine/world.ts";
import { type Copy, Writers } from "./writers.ts";

function scene() {
  const world = new World(1);
  const blocked = new Set<string>();
  const writers = new Writers(world, ({ name }) => !blocked.has(name));
  const on = (node: string, from?: Copy): Copy => ({
    machine: new Machine(world, node, node),
    name: "web",
    disks: ["root"],
    from,
  });
  const first = on("n1");
  writers.runs(first);
  return { writers, blocked, on, first, found: () => world.violation?.message };
}

test("a second copy that boots beside the first is found", () => {
  const { writers, on, found } = scene();
  writers.runs(on("n2"));
  expect(found()).toBe("web on n1 can write to root, and the copy on n2 runs on it");
});

test("an old copy may run while it is blocked, and is found when the block goes, even after the new one has stopped", () => {
  const { writers, blocked, on, found } = scene();
  const second = on("n2");
  blocked.add("n1");
  writers.runs(second);
  writers.halts(second);
  expect(found()).toBeUndefined();
  blocked.clear();
  writers.check();
  expect(found()).toBe("web on n1 can write to root, and the copy on n2 has run on it since");
});

test("a guest may move, also by way of a node where it stays paused, and its old copy may not resume", () => {
  const { writers, on, first, found } = scene();
  writers.halts(first);
  writers.runs(on("n3", on("n2", first)));
  expect(found()).toBeUndefined();
  writers.runs(first);
  expect(found()).toContain("web on n1 can write");
});

test("a guest that has arrived may not resume once the VM has booted elsewhere", () => {
  const { writers, on, first, found } = scene();
  const [arrived, booted] = [on("n2", first), on("n3")];
  writers.halts(first);
  writers.runs(booted);
  writers.halts(booted);
  writers.runs(arrived);
  expect(found()).toContain("web on n2 can write");
});
