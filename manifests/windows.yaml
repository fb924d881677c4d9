# Installs Windows 11 or Windows Server from its CD. First upload that, and the CD with the virtio drivers:
#   kubectl skerry upload windows-installer Win11.iso
#   kubectl skerry upload virtio-win virtio-win.iso
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: windows
spec:
  cpus: 2
  memory: 4Gi
  firmware: efi
  secureBoot: true
  tpm: true
  hyperV: true
  disks:
    # Windows has drivers for SATA and e1000. Virtio is faster, once its drivers are installed.
    - { name: system, size: 64Gi, bus: sata }
    - { name: installer, image: windows-installer, type: CDROM }
    - { name: drivers, image: virtio-win, type: CDROM }
  interfaces:
    - { model: e1000 }
  bootOrder: [system, installer]
  lifecycle:
    gracePeriod: 10m
