# The Volume outlives the VM. The root disk, which is inline, does not.
apiVersion: skerry.dev/v1
kind: Volume
metadata:
  name: database-data
spec:
  size: 1Gi
---
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: database
spec:
  memory: 128Mi
  disks:
    - name: root
      image: tiny
    - name: data
      volume: database-data
  lifecycle:
    gracePeriod: 5m
    onCrash: Stop
