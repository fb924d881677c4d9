# Installs Debian on an empty disk, which becomes the Image "bookworm". It boots under BIOS, UEFI and Secure Boot.
# The builder is any Debian cloud image, here an Image named "debian". It needs a Network that reaches the mirror.
#   kubectl apply -f debootstrap.yaml && kubectl skerry logs -f imagebuild/bookworm
apiVersion: skerry.dev/v1
kind: ImageBuild
metadata:
  name: bookworm
spec:
  builder:
    image: debian
    size: 4Gi
    userData: |
      #cloud-config
      packages: [qemu-guest-agent]
      runcmd:
        - systemctl start --no-block qemu-guest-agent
  output:
    size: 3Gi
  # The suite, the mirror, further packages, and then any options for debootstrap.
  # debootstrap does not follow a dependency on a virtual package, so cloud-init needs python3-cffi-backend named.
  args:
    - bookworm
    - http://deb.debian.org/debian
    - cloud-init,python3-cffi-backend,cloud-guest-utils,openssh-server,sudo,ca-certificates
  script: |
    #!/bin/sh
    set -eu
    suite=$1 mirror=$2 extra=$3
    shift 3
    export DEBIAN_FRONTEND=noninteractive
    apt-get -q update
    apt-get -qy --no-install-recommends install debootstrap dosfstools e2fsprogs fdisk

    # The root comes last, so that it can grow.
    sfdisk "$OUTPUT_DISK" <<END
    label: gpt
    size=1MiB, type=21686148-6449-6E6F-744E-656564454649
    size=128MiB, type=uefi
    type=linux
    END
    udevadm settle
    efi=${OUTPUT_DISK}2 system=${OUTPUT_DISK}3 root=/mnt
    mkfs.vfat "$efi"
    mkfs.ext4 -q "$system"
    mount -o discard "$system" $root

    base=linux-image-cloud-amd64,systemd-sysv,systemd-resolved,dbus,udev,iproute2,netbase,qemu-guest-agent
    loaders=grub2-common,grub-pc-bin,grub-efi-amd64-signed,shim-signed
    debootstrap --variant=minbase --include="$base,$loaders${extra:+,$extra}" "$@" "$suite" $root "$mirror" ||
      { tail -n 40 $root/debootstrap/debootstrap.log; exit 1; }

    uuid() { blkid -p -s UUID -o value "$1"; }
    cat >$root/etc/fstab <<END
    UUID=$(uuid "$system") / ext4 defaults,discard 0 1
    UUID=$(uuid "$efi") /boot/efi vfat umask=0077,nofail 0 0
    END
    cat >$root/etc/systemd/network/90-dhcp.network <<END
    [Match]
    Type=ether
    [Network]
    DHCP=yes
    [DHCPv4]
    UseMTU=yes
    UseDomains=yes
    END
    # The device in root= would be the builder's name for this disk. The last one on the line counts.
    cat >$root/etc/default/grub <<END
    GRUB_DISTRIBUTOR=Debian
    GRUB_TIMEOUT=0
    GRUB_TERMINAL=console
    GRUB_CMDLINE_LINUX="root=UUID=$(uuid "$system") console=tty0 console=ttyS0 no_timer_check"
    END
    echo debian >$root/etc/hostname
    printf '127.0.0.1 localhost\n::1 localhost\n' >$root/etc/hosts

    mkdir -p $root/boot/efi
    mount "$efi" $root/boot/efi
    for folder in dev proc sys; do mount --bind /$folder $root/$folder; done
    chroot $root systemctl enable systemd-networkd
    chroot $root grub-install --target=i386-pc "$OUTPUT_DISK"
    # A new VM has no boot entries, and looks for the loader where removable media have it.
    chroot $root grub-install --target=x86_64-efi --uefi-secure-boot --no-nvram --force-extra-removable
    chroot $root update-grub
    chroot $root apt-get clean

    # Each guest makes its own.
    : >$root/etc/machine-id
    rm -f $root/var/lib/dbus/machine-id $root/etc/ssh/ssh_host_*
    umount -R $root
    echo "Debian $suite is installed"
