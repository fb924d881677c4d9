#!/usr/bin/env bash
# Runs the end-to-end tests, a shard for each shared lab (see vitest.config.ts). Fails at the end if any shard did.
set -uo pipefail
cd "$(dirname "$0")/.."
logs=$(mktemp -d)
trap 'rm -rf "$logs"' EXIT
shard() { NO_COLOR=1 npx vitest run --project e2e --shard="$1/4" 2>&1 | tee "$logs/$1"; }
failed=()

# Three nodes need the machine to themselves. The tests without a lab and those on one node each leave a core idle.
shard 3 || failed+=(3)
shard 4 || failed+=(4)
shard 1 >/dev/null &
shard 2 || failed+=(2)
wait $! || failed+=(1)
cat "$logs/1"

# Whoever sees only the end of a long log still learns what failed.
for index in "${failed[@]}"; do
  echo "shard $index failed:"
  grep -E -A1 '^ FAIL |Unhandled (Rejection|Errors?)|Uncaught Exception' "$logs/$index" | grep -v '^--$' | cut -c1-300 | head -8
  grep -E -m2 '^ ❯ e2e/.*:[0-9]+:[0-9]+' "$logs/$index"
done
[ ${#failed[@]} = 0 ]
