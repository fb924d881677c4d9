#!/usr/bin/env bash
# Installs Debian packages, as root, and leaves none of their services running or enabled.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive
policy=/usr/sbin/policy-rc.d
saved=$policy.before-skerry
marker='# Written by the set-up of Skerry, which removes it again.'

# What starts at boot: systemd's links for services and sockets, and those of System V.
boot_links() {
  find /etc/systemd/system /etc/rc?.d -type l \
    \( -path '*.wants/*.service' -o -path '*.wants/*.socket' -o -path '/etc/rc?.d/S*' \) 2>/dev/null | sort || true
}

restore_policy() {
  if grep -qsFx "$marker" "$policy"; then rm "$policy"; fi
  if [ -e "$saved" ] || [ -L "$saved" ]; then mv "$saved" "$policy"; fi
}

finish() {
  restore_policy
  local link
  comm -13 <(echo "$links_before") <(boot_links) | while read -r link; do
    case $link in
      /etc/rc?.d/*) update-rc.d "${link##*/S[0-9][0-9]}" disable ;;
      *) rm -f "$link" ;;
    esac
  done
  if [ -d /run/systemd/system ]; then systemctl daemon-reload; fi
}

# A run that was killed outright may have left its policy behind.
restore_policy
links_before=$(boot_links)
trap finish EXIT
trap 'exit 1' INT TERM HUP
if [ -e "$policy" ] || [ -L "$policy" ]; then mv "$policy" "$saved"; fi
printf '#!/bin/sh\n%s\nexit 101\n' "$marker" >"$policy"
chmod 755 "$policy"

echo "setup: installing $*"
apt-get update -qq
apt-get install -y -qq --no-install-recommends --no-remove -o DPkg::Lock::Timeout=120 "$@"
