/** Everything that decides what is in the image. Its hash names the cached file. */

export const SUITE = "bookworm";

export const PACKAGES = [
  "linux-image-cloud-amd64",
  "tiny-initramfs",
  "systemd-sysv",
  "udev",
  "dbus",
  "systemd-resolved",
  "cloud-init",
  "cloud-guest-utils",
  "e2fsprogs",
  "fdisk",
  "openssh-server",
  "sudo",
  "qemu-guest-agent",
  "iproute2",
  "ca-certificates",
  "syslinux",
  "syslinux-common",
  "systemd-boot-efi",
];

/** With the drivers of cloud-init's disk, which it looks for once and does not wait for. */
export const INITRAMFS_MODULES = ["virtio_pci", "virtio_blk", "virtio_net", "virtio_scsi", "sd_mod", "sr_mod"];

export const ROOT_UUID = "5b1e7c52-6f0a-4d43-9c55-0de61a9b00c1";

const KERNEL_ARGUMENTS = [
  `root=UUID=${ROOT_UUID}`,
  "rw",
  "console=ttyS0",
  "quiet",
  "net.ifnames=0",
  // An emulated timer can miss the deadline of this check on a busy host, and the kernel then panics.
  "no_timer_check",
  // The rest turn off work that is slow under emulation and of no use in a lab. KASLR stays on: without it, an
  // emulated reboot has stalled while the kernel unpacked itself.
  "mitigations=off",
  "init_on_alloc=0",
  "selinux=0",
  "cryptomgr.notests",
  "audit=0",
  "apparmor=0",
  "noreplace-smp",
].join(" ");

/** Files on the FAT partition, beside the kernel and the initramfs: syslinux's for BIOS, systemd-boot's for UEFI. */
export const BOOT_FILES: Record<string, string> = {
  "syslinux.cfg": `DEFAULT debian\nLABEL debian\n  LINUX /vmlinuz\n  INITRD /initrd\n  APPEND ${KERNEL_ARGUMENTS} edd=off\n`,
  "loader/loader.conf": "timeout 0\n",
  "loader/entries/debian.conf": `title Debian\nlinux /vmlinuz\ninitrd /initrd\noptions ${KERNEL_ARGUMENTS}\n`,
};

/** With any other datasource listed, a guest that has no disk from Skerry would search the network for one. */
const CLOUD_INIT = `datasource_list: [ NoCloud, None ]
ssh_genkeytypes: [ed25519]
locale: C.UTF-8
manage_etc_hosts: localhost
grub_dpkg: { enabled: false }
system_info:
  network: { renderers: [networkd] }
`;

/** cloud-init's files for systemd-networkd leave these out. */
const FROM_DHCP = "[DHCPv4]\nUseMTU=yes\nUseDomains=yes\n";
const cards = Array.from({ length: 8 }, (_, index) => `eth${index}`);

export const FILES: Record<string, string> = {
  "etc/cloud/cloud.cfg.d/90-skerry.cfg": CLOUD_INIT,
  "etc/fstab": `UUID=${ROOT_UUID} / ext4 defaults,discard 0 0\n`,
  "etc/hostname": "debian\n",
  "etc/hosts": "127.0.0.1 localhost\n::1 localhost\n",
  "etc/default/locale": "LANG=C.UTF-8\n",
  // Each guest makes its own.
  "etc/machine-id": "",
  "etc/systemd/resolved.conf.d/skerry.conf": "[Resolve]\nLLMNR=no\nMulticastDNS=no\n",
  // On a busy host udev can take longer than the 90 s after which systemd gives up on the serial port.
  "etc/systemd/system.conf.d/skerry.conf": "[Manager]\nDefaultTimeoutStartSec=10min\nDefaultDeviceTimeoutSec=10min\n",
  ...Object.fromEntries(
    cards.map((card) => [`etc/systemd/network/10-cloud-init-${card}.network.d/dhcp.conf`, FROM_DHCP]),
  ),
};

export const REMOVED = [
  "etc/dpkg/dpkg.cfg.d/99mmdebstrap",
  "var/lib/dbus/machine-id",
  ...["rsa", "ecdsa", "ed25519"].flatMap((type) => [
    `etc/ssh/ssh_host_${type}_key`,
    `etc/ssh/ssh_host_${type}_key.pub`,
  ]),
];

export const ENABLED_UNITS = ["systemd-networkd.service"];

/** They ask Debian's servers unbidden, or only cost time. */
export const MASKED_UNITS = [
  "apt-daily.timer",
  "apt-daily-upgrade.timer",
  "e2scrub_all.timer",
  "e2scrub_reap.service",
  "getty-static.service",
  "ldconfig.service",
  "systemd-journal-catalog-update.service",
  "systemd-pstore.service",
];

/** In Mi, from the start of the disk. The root comes last, so that cloud-init can grow it. */
export const LAYOUT = { boot: 1, root: 64, end: 1024 };

/** Raised when the build changes the image in a way that nothing above shows. */
export const REVISION = 1;
