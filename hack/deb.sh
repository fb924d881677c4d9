#!/usr/bin/env bash
# Builds skerry_VERSION_amd64.deb from a built checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022
version=$(node -p 'require("./package.json").version')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
root=$scratch/root
home=$root/usr/lib/skerry

mkdir -p "$home" "$root/usr/bin" "$root/DEBIAN"
cp -r bin dist docs manifests schemas package.json package-lock.json .npmrc "$home"
(cd "$home" && npm ci --silent --omit=dev --ignore-scripts && rm -f package-lock.json .npmrc dist/.tsbuildinfo)
ln -s ../lib/skerry/bin/{skerry,kubectl-skerry,kubectl_complete-skerry} "$root/usr/bin"
install -D -m 644 LICENSE "$root/usr/share/doc/skerry/copyright"
install -m 644 dist/web/licences.txt "$root/usr/share/doc/skerry/console-licences.txt"

cat >"$root/DEBIAN/control" <<END
Package: skerry
Version: $version
Architecture: amd64
Maintainer: The Skerry authors <skerry@example.org>
Section: admin
Priority: optional
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: nodejs (>= 20.19), bubblewrap, dnsmasq-base, etcd-server, frr, ipmitool, iproute2, iputils-arping, libvirt-daemon-system, nftables, pdns-backend-bind, pdns-server, qemu-system-x86, qemu-utils, xorriso, xz-utils, zstd
Recommends: ca-certificates, ceph-common, ceph-mgr, ceph-mon, ceph-osd, cpio, git, gpg, libvirt-clients, mtools, openipmi, openssh-client, ovmf, qemu-block-extra, smartmontools, swtpm, swtpm-tools
Suggests: podman, crun, runc, keyutils
Description: small private cloud that speaks the Kubernetes API
 The commands skerry and kubectl-skerry. The package has no systemd unit and
 starts nothing: run "skerry up". It needs a newer nodejs than Debian 12's.
END
dpkg-deb --root-owner-group -Zgzip --build "$root" "skerry_${version}_amd64.deb"
