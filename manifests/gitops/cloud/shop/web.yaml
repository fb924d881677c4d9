apiVersion: skerry.dev/v1
kind: Volume
metadata: { name: orders, namespace: shop }
spec:
  size: 64Mi
---
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata: { name: web, namespace: shop }
spec:
  cpus: 1
  memory: 128Mi
  disks:
    - { name: root, image: tiny }
    - { name: orders, volume: orders }
  interfaces:
    - network: shop
