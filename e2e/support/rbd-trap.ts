import { readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import type { TestNode } from "./lab.ts";
import { scratchDir } from "./scratch.ts";

const FOLDER = "/run/rbd-trap";

// The agent is the parent of each rbd that it runs. A trap is a file with a pattern, and a call springs it by removing it.
const script = (traps: string) => `#!/bin/sh
arguments="$*"
sprung() {
  for trap in ${traps}/$1-*; do
    [ -e "$trap" ] && case "$arguments" in $(cat "$trap")) rm "$trap" && return ;; esac
  done
  false
}
if sprung freeze; then kill -STOP $PPID; echo $PPID >${FOLDER}/frozen; fi
${FOLDER}/rbd "$@"
code=$?
if [ $code = 0 ] && sprung kill; then kill -KILL $PPID; fi
exit $code
`;

const INSTALL = `mkdir ${FOLDER}; mount -t tmpfs trap ${FOLDER}; cd ${FOLDER}; touch rbd; mount --bind /usr/bin/rbd rbd
  printf %s "$1" >script; chmod +x script; mount --bind script /usr/bin/rbd`;
const THAW = `[ ! -e ${FOLDER}/frozen ] || { kill -CONT $(cat ${FOLDER}/frozen); rm ${FOLDER}/frozen; }`;

/** Stands between the agents of lab nodes and rbd until the test ends, to strike whichever of them takes an exact step. */
export async function trapRbd(...nodes: TestNode[]) {
  const traps = await scratchDir();
  const inEach = (...words: string[]) => Promise.all(nodes.map((node) => node.exec("sh", "-ec", ...words)));
  await inEach(INSTALL, "install", script(traps));
  onTestFinished(async () => void (await inEach(`${THAW}; umount -l /usr/bin/rbd ${FOLDER}; rmdir ${FOLDER}`)));
  async function set(blow: string, calls: string[]): Promise<void> {
    for (const [index, call] of calls.entries()) await writeFile(join(traps, `${blow}-${index}`), `--conf * ${call}*`);
  }
  return {
    /** For each shell pattern, kills an agent once, when a call that begins like it has done its work. */
    killAfter: (...calls: string[]) => set("kill", calls),
    /** Freezes an agent as it makes such a call, until `thaw`. */
    freezeAt: (call: string) => set("freeze", [call]),
    /** Resolves when no trap is left. */
    sprung: () => expect.poll(() => readdir(traps)).toEqual([]),
    thaw: () => inEach(THAW),
  };
}
