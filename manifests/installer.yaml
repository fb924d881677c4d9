# Boots its disk once a system is installed there, and until then the CD.
# It waits for the Image: kubectl skerry upload installer FILE.iso
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: installer
spec:
  cpus: 2
  cpu:
    model: Nehalem
    topology: { sockets: 2, cores: 1, threads: 1 }
  memory: 1Gi
  firmware: efi
  disks:
    - name: root
      size: 10Gi
    - name: cd
      type: CDROM
      image: installer
  bootOrder: [root, cd]
