// kubectl's own completion asks kubectl_complete-skerry about `kubectl skerry`. The shells' scripts are for `kubectl-skerry`.

const BASH = `_kubectl_skerry() {
  local line=\${COMP_LINE:0:COMP_POINT} words answer directive
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=("")
  answer=$(kubectl-skerry __complete "\${words[@]:1}" 2>/dev/null) || return
  directive=\${answer##*:}
  COMPREPLY=()
  while IFS=$'\\t' read -r line _; do
    [[ $line == :* ]] || COMPREPLY+=("$line")
  done <<<"$answer"
  ((directive & 2)) && compopt -o nospace 2>/dev/null
  ((directive & 4)) && compopt +o default 2>/dev/null
  return 0
}
complete -o default -F _kubectl_skerry kubectl-skerry`;

const ZSH = `#compdef kubectl-skerry
_kubectl-skerry() {
  local -a lines suffix
  lines=("\${(@f)$(kubectl-skerry __complete "\${(@)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  local directive=\${lines[-1]#:}
  lines=("\${(@)lines[1,-2]//:/\\\\:}")
  lines=("\${(@)lines/$'\\t'/:}")
  [[ $PREFIX == -*=* ]] && compset -P 1 '*='
  ((directive & 2)) && suffix=(-S '')
  _describe 'kubectl skerry' lines "\${suffix[@]}" || ((directive & 4)) || _files
}
if [[ $funcstack[1] == _kubectl-skerry ]]; then _kubectl-skerry "$@"; else compdef _kubectl-skerry kubectl-skerry; fi`;

const FISH = `function __kubectl_skerry
  set -l words (commandline -opc)
  set -l typed (commandline -ct)
  set -l lines (kubectl-skerry __complete $words[2..] "$typed" 2>/dev/null)
  set -l flag (string match -r -- '^-[^=]*=' "$typed")
  test "$lines[-1]" = :0; and __fish_complete_path "$typed"
  set -e lines[-1]
  string join -- \\n "$flag"$lines
end
complete -c kubectl-skerry -f -a '(__kubectl_skerry)'`;

const KUBECTL = `#!/bin/sh
exec kubectl-skerry __complete "$@"`;

const SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH, kubectl: KUBECTL };

export const run = (shell: keyof typeof SCRIPTS): void => console.log(SCRIPTS[shell]);
