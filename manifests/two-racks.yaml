# A site with two racks of hosts and filers, and a pool of addresses. docs/allocations.md places on it.
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: oslo }
spec:
  type: site
  overcommit: { cpu: 2 }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: oslo-addresses }
spec:
  type: subnet
  parent: oslo
  names:
    address: [10.40.0.10-10.40.0.99]
    hostname: [ask, birk, eik, furu, gran, hassel, lind, osp, rogn, selje]
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: rack-a }
spec: { type: rack, parent: oslo }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: host-a1 }
spec:
  type: host
  parent: rack-a
  offers: { cpu: 16, memory: 64Gi }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: host-a2 }
spec:
  type: host
  parent: rack-a
  offers: { cpu: 16, memory: 64Gi }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata:
  name: filer-a
  labels: { media: ssd }
spec:
  type: filer
  parent: rack-a
  offers: { disk: 2Ti, io: 20000 IOPS }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: rack-b }
spec: { type: rack, parent: oslo }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: host-b1 }
spec:
  type: host
  parent: rack-b
  offers: { cpu: 32, memory: 128Gi }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata: { name: host-b2 }
spec:
  type: host
  parent: rack-b
  offers: { cpu: 32, memory: 96Gi }
  overcommit: { cpu: 1 }
---
apiVersion: skerry.dev/v1
kind: Provider
metadata:
  name: filer-b
  labels: { media: hdd }
spec:
  type: filer
  parent: rack-b
  offers: { disk: 8Ti, io: 3000 IOPS }
---
apiVersion: skerry.dev/v1
kind: AllocationType
metadata: { name: server }
spec:
  parts:
    - { from: host, resources: [memory, cpu] }
    - { from: filer, resources: [disk, io], same: rack }
    - { from: subnet, resources: [address, hostname], same: site }
