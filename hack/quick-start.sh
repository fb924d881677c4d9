#!/usr/bin/env bash
# `make up` and `make down`: a lab in .lab/ with one VM in it.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PWD/bin:$PWD/.tools/bin:$PATH KUBECONFIG=$PWD/.lab/kubeconfig

# sudo resets PATH and HOME, which find this Node and the cached image.
lab() {
  local sudo=()
  [ "$(id -u)" = 0 ] || sudo=(sudo env "XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}")
  "${sudo[@]}" "$(command -v node)" bin/skerry lab "$1" --dir .lab
}

if [ "$1" = down ]; then
  [ ! -d .lab ] || lab down
  exit
fi

lab up >/dev/null
kubectl apply -f manifests/hello.yaml
if ! kubectl wait --for=condition=Ready --timeout=180s -f manifests/hello.yaml; then
  kubectl describe -f manifests/hello.yaml
  exit 1
fi
deadline=$((SECONDS + 180))
until [[ $(kubectl skerry logs hello 2>&1) == *"guest ready"* ]]; do
  if [ $SECONDS -gt $deadline ]; then
    echo "hello runs, but its guest has not come up. Its serial port shows:" >&2
    kubectl skerry logs hello >&2
    exit 1
  fi
  sleep 0.5
done

link=$(kubectl skerry ui)
echo
kubectl get vm
cat <<END

The web console, by a link that signs you in once within ten minutes:
  $link

Try next:
  export PATH="$PWD/bin:$PWD/.tools/bin:\$PATH" KUBECONFIG="$KUBECONFIG"
  kubectl describe vm hello
  kubectl skerry exec hello -- uname -a
  kubectl skerry console hello
  kubectl skerry ui
  kubectl skerry stop hello
  make down
END
