/** Everything that decides what is in the image. Its hash names the cached file. */

export const KERNEL_METAPACKAGE = "linux-image-cloud-amd64";

export const PACKAGES = [
  "bsdutils",
  "busybox-static",
  "qemu-guest-agent",
  "syslinux",
  "systemd-boot-efi",
  "wide-dhcpv6-client",
  "libc6",
  "libfl2",
  "libglib2.0-0",
  "libnuma1",
  "libpcre2-8-0",
  "libudev1",
  "liburing2",
];

/** Loaded at every boot. Debian's cloud kernel has no AHCI driver, so a CD-ROM must be on virtio-scsi. */
const BOOT_MODULES = [
  "virtio_pci",
  "virtio_net",
  "virtio_console",
  "virtio_blk",
  "virtio_balloon",
  "pvpanic-mmio",
  "button",
  "evdev",
];
const SCSI_MODULES = ["virtio_scsi", "sr_mod", "sd_mod"];
/** The kernel asks for these by name when something is mounted. */
const MOUNT_MODULES = ["vfat", "isofs", "nls_cp437", "nls_ascii", "nls_utf8"];
export const MODULES = [...BOOT_MODULES, ...SCSI_MODULES, ...MOUNT_MODULES];

const KERNEL_ARGUMENTS = [
  "console=ttyS0",
  "quiet",
  // An emulated timer can miss the deadline of this check on a busy host, and the kernel then panics.
  "no_timer_check",
  // Under emulation a CPU can run a stale copy of code that another is patching, and the kernel then panics. Most
  // patching is done at boot, so the other CPUs come up after that.
  "maxcpus=1",
  // The rest turn off work that is slow under emulation and of no use to a test guest.
  "mitigations=off",
  "nokaslr",
  "cryptomgr.notests",
  "init_on_alloc=0",
  "audit=0",
  "apparmor=0",
  "noreplace-smp",
  "rcupdate.rcu_expedited=1",
  "i8042.nokbd",
  "i8042.noaux",
].join(" ");

/** Files on the FAT disk, beside the kernel and the initramfs: syslinux's for BIOS, systemd-boot's for UEFI. */
export const BOOT_FILES: Record<string, string> = {
  "syslinux.cfg": `DEFAULT tiny\nLABEL tiny\n  LINUX /vmlinuz\n  INITRD /initrd\n  APPEND ${KERNEL_ARGUMENTS} edd=off\n`,
  "loader/loader.conf": "timeout 0\n",
  "loader/entries/tiny.conf": `title tiny\nlinux /vmlinuz\ninitrd /initrd\noptions ${KERNEL_ARGUMENTS}\n`,
};

const INIT = `
export PATH=/bin:/sbin HOME=/
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
mkdir /dev/pts
mount -t devpts pts /dev/pts
hostname tiny

# busybox's halt, poweroff and reboot signal the first process. The pause lets the guest agent report their exit.
trap 'sleep 1; poweroff -f' USR1 USR2
trap 'sleep 1; reboot -f' TERM
trap 'sleep 1; exit 1' HUP

modprobe -a ${BOOT_MODULES.join(" ")}
acpid -f -l /dev/null &
ip link set lo up
# Skerry gives no address twice, and DHCPv6 would have to wait for this check.
echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
uevent /sbin/hotplug &
for nic in /sys/class/net/eth*; do
  [ -e "$nic" ] && INTERFACE=\${nic##*/} ACTION=add SUBSYSTEM=net hotplug
done
# 8 is the number of the SCSI controller among virtio's devices.
grep -qs 0x0008 /sys/bus/virtio/devices/*/device && modprobe -a ${SCSI_MODULES.join(" ")}

for cpu in /sys/devices/system/cpu/cpu[0-9]*/online; do [ ! -e "$cpu" ] || echo 1 >"$cpu"; done

within() {
  tenths=$1
  shift
  until "$@" || [ $((tenths -= 1)) -lt 0 ]; do sleep 0.1; done
}
agent_port() { port=$(grep -ls org.qemu.guest_agent.0 /sys/class/virtio-ports/*/name); }
addressed() {
  for nic in /sys/class/net/eth*; do
    [ ! -e "$nic" ] || [ -e "/run/\${nic##*/}.tried" ] || return 1
  done
}

grep -qs 0x0003 /sys/bus/virtio/devices/*/device && within 20 agent_port
if [ -n "$port" ]; then
  port=\${port%/name}
  while :; do qemu-ga -p "/dev/\${port##*/}" -t /run -f /run/qemu-ga.pid; sleep 1; done &
  within 100 test -e /run/qga.state
fi
within 100 addressed
echo "guest ready"
: >/run/ready
dhcp6 &

# A job started with & would ignore Ctrl-C, and so would all its children.
start-stop-daemon -S -b -n serial-shell -a /sbin/serial-shell
while :; do wait; done
`;

const HOTPLUG = `
case "$ACTION $SUBSYSTEM" in
  "add net")
    ip link set "$INTERFACE" up
    udhcpc -f -i "$INTERFACE" -s /sbin/dhcp-event -t 8 -T 1 -A 2 -O mtu -O search >/dev/null 2>&1 &
    [ ! -e /run/ready ] || dhcp6 &
    ;;
  "add virtio") case "$MODALIAS" in virtio:d00000008*) modprobe -a ${SCSI_MODULES.join(" ")} ;; esac ;;
esac
`;

const DHCP_EVENT = `
case "$1" in
  deconfig) ip -4 address flush dev "$interface"; exit ;;
  bound | renew)
    ip address replace "$ip/\${mask:-24}" dev "$interface"
    [ -z "$router" ] || ip route add default via "\${router%% *}" dev "$interface"
    [ -z "$mtu" ] || echo "$mtu" >"/sys/class/net/$interface/mtu"
    for server in $dns; do echo "nameserver $server"; done >/etc/resolv.conf
    [ -z "$search" ] || echo "search $search" >>/etc/resolv.conf
    ;;
esac
: >"/run/$interface.tried"
`;

/** Runs after "guest ready", so that a boot does not wait for it. One client serves all cards: only one can have its port. */
const DHCP6 = `
cd /sys/class/net && set -- eth* && [ -e "$1" ] || exit
[ ! -e /run/dhcp6c.pid ] || { read -r pid </run/dhcp6c.pid && kill -KILL "$pid"; }
for nic; do
  echo "interface $nic { send ia-na \${nic#eth}; send rapid-commit; request domain-name-servers, domain-name;"
  echo "script \\"/sbin/dhcp6-event\\"; }; id-assoc na \${nic#eth} { };"
done >/run/dhcp6c.conf
exec dhcp6c -f -c /run/dhcp6c.conf "$@" 2>/run/dhcp6c.log
`;

const DHCP6_EVENT = `
[ ! -s /etc/resolv.conf ] || exit 0
for server in $new_domain_name_servers; do echo "nameserver $server"; done >/etc/resolv.conf
echo "search $new_domain_name" >>/etc/resolv.conf
`;

/** Shell scripts of the initramfs, by path. */
export const SCRIPTS: Record<string, string> = {
  init: INIT,
  "sbin/serial-shell": "while :; do setsid -c sh <>/dev/ttyS0 >&0 2>&0; sleep 0.2; done",
  "sbin/hotplug": HOTPLUG,
  "sbin/dhcp-event": DHCP_EVENT,
  "sbin/dhcp6": DHCP6,
  "sbin/dhcp6-event": DHCP6_EVENT,
  "etc/acpi/PWRF/00000080": "poweroff -f",
  // What the guest agent runs for guest-shutdown.
  "sbin/shutdown": 'case "$*" in *-r*) reboot ;; *) poweroff ;; esac',
  // The kernel panics when its first process exits.
  "bin/crash": "kill -HUP 1",
  "bin/ignore-power-button": "kill $(pidof acpid)",
};

export const PLAIN_FILES: Record<string, string> = {
  "etc/passwd": "root:x:0:0:root:/:/bin/sh\n",
  "etc/group": "root:x:0:\n",
  "etc/filesystems": "vfat\niso9660\next4\n",
  "etc/hosts": "127.0.0.1 localhost\n",
};

export const DISK_MIB = 64;

/** Raised when the build changes the image in a way that nothing above shows. */
export const REVISION = 1;
