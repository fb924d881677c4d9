#!/bin/sh
# Registers a GitHub runner for one job, and runs it in a sandbox: github.sh OWNER/REPOSITORY CLASS
# The class's machines have the runner in /opt/runner. The token with which gh registers it stays here.
set -eu
config=$(gh api -X POST "repos/$1/actions/runners/generate-jitconfig" --jq .encoded_jit_config \
  -f "name=skerry-$(date +%s)-$$" -F runner_group_id=1 -f 'labels[]=self-hosted' -f "labels[]=$2")
echo "$config" | kubectl skerry run --class "$2" -i --env RUNNER_ALLOW_RUNASROOT=1 -- \
  sh -c 'read -r config && exec /opt/runner/run.sh --jitconfig "$config"'
