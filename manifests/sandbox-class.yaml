# kubectl skerry run --class linux-build -- uname -a
apiVersion: skerry.dev/v1
kind: SandboxClass
metadata:
  name: linux-build
spec:
  lifetime: 1h
  warm: 1
  options:
    - driver: vm
      virtualMachine:
        cpus: 1
        memory: 128Mi
        disks: [{ name: root, image: tiny }]
