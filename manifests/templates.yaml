# Two Templates, a VM that combines and overrides them, and a set of VMs made from them.
apiVersion: skerry.dev/v1
kind: Template
metadata:
  name: small
spec:
  virtualMachine:
    cpus: 1
    memory: 128Mi
---
apiVersion: skerry.dev/v1
kind: Template
metadata:
  name: tiny-root
spec:
  virtualMachine:
    disks: [{ name: root, image: tiny }]
---
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: tailored
spec:
  templates: [small, tiny-root]
  disks: [{ name: root, size: 1Gi }]
---
apiVersion: skerry.dev/v1
kind: VirtualMachineSet
metadata:
  name: worker
spec:
  replicas: 2
  disposableDisks: true
  template:
    metadata:
      labels: { app: worker }
    spec:
      templates: [small, tiny-root]
