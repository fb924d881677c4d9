#!/bin/sh
# A driver for GitLab Runner's custom executor, which gives each job a sandbox: gitlab.sh prepare|run|cleanup CLASS ...
set -u
stage=$1 class=$2
# A job can set its own CUSTOM_ENV_CI_JOB_ID, and would then get into another job's sandbox. It cannot choose this path.
sandbox=gitlab-$(printf %s "$(uname -n) $JOB_RESPONSE_FILE" | sha256sum | cut -c1-20)

case $stage in
prepare)
  # The runner tries this stage again after a failure.
  kubectl delete sandbox "$sandbox" --ignore-not-found || exit "$SYSTEM_FAILURE_EXIT_CODE"
  kubectl skerry sandbox create "$sandbox" --class "$class" --metadata "JOB_ID=$CUSTOM_ENV_CI_JOB_ID" ||
    exit "$SYSTEM_FAILURE_EXIT_CODE"
  ;;
run)
  kubectl skerry run --sandbox "$sandbox" -i -- sh -c 'command -v bash >/dev/null && exec bash || exec sh' <"$3"
  case $? in
  0) ;;
  125) exit "$SYSTEM_FAILURE_EXIT_CODE" ;;
  *) exit "$BUILD_FAILURE_EXIT_CODE" ;;
  esac
  ;;
cleanup)
  kubectl skerry sandbox release "$sandbox" --no-wait
  ;;
esac
