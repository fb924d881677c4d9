import { expect, onTestFinished } from "vitest";
import type { TestNode } from "./lab.ts";

const FOLDER = "/run/rbd-trap";

// The agent is the parent of each rbd that it runs. Traps are folders of patterns, and a call springs one by removing it.
const SCRIPT = `#!/bin/sh
arguments="$*"
sprung() {
  for trap in ${FOLDER}/$1/*; do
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

/** Stands between one lab node's agent and rbd until the test ends, to strike that agent at an exact step. */
export async function trapRbd(node: TestNode) {
  const install = `mkdir ${FOLDER}; mount -t tmpfs trap ${FOLDER}; cd ${FOLDER}; mkdir kill freeze; touch rbd; mount --bind /usr/bin/rbd rbd
    printf %s "$1" >script; chmod +x script; mount --bind script /usr/bin/rbd`;
  await node.exec("sh", "-ec", install, "install", SCRIPT);
  const thaw = () =>
    node.exec("sh", "-c", `[ ! -e ${FOLDER}/frozen ] || { kill -CONT $(cat ${FOLDER}/frozen); rm ${FOLDER}/frozen; }`);
  onTestFinished(async () => {
    await thaw();
    await node.exec("sh", "-ec", `umount -l /usr/bin/rbd ${FOLDER}; rmdir ${FOLDER}`);
  });
  const write = `for call; do printf %s "--conf * $call*" >${FOLDER}/$0/$((i += 1)); done`;
  return {
    /** For each shell pattern, kills the agent once, when a call that begins like it has done its work. */
    killAfter: (...calls: string[]) => node.exec("sh", "-ec", write, "kill", ...calls),
    /** Freezes the agent as it makes such a call, until `thaw`. */
    freezeAt: (call: string) => node.exec("sh", "-ec", write, "freeze", call),
    /** Resolves when no trap is left. */
    sprung: () => expect.poll(() => node.exec("find", `${FOLDER}/kill`, `${FOLDER}/freeze`, "-type", "f")).toBe(""),
    thaw,
  };
}
