apiVersion: v1
kind: Namespace
metadata: { name: shop }
---
apiVersion: v1
kind: ResourceQuota
metadata: { name: limits, namespace: shop }
spec:
  hard: { cpu: "8", memory: 16Gi, storage: 100Gi }
