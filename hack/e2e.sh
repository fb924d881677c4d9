#!/usr/bin/env bash
# Runs the end-to-end tests, a shard for each shared lab (see vitest.config.ts). Fails at the end if any shard did.
set -uo pipefail
cd "$(dirname "$0")/.."
shard() { npx vitest run --project e2e --shard="$1/4"; }
held=$(mktemp)
trap 'rm -f "$held"' EXIT
failed=0

# Three nodes need the machine to themselves. The tests without a lab and those on one node each leave a core idle.
shard 3 || failed=1
shard 4 || failed=1
shard 1 >"$held" 2>&1 &
shard 2 || failed=1
wait $! || failed=1
cat "$held"
exit $failed
