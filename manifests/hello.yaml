apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: hello
spec:
  cpus: 1
  memory: 128Mi
  disks:
    - name: root
      image: tiny
